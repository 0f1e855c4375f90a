#!/usr/bin/env bash
# Runs a sweep on a throw-away Slurm of one node, and compares it with the same sweep run serially.
# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge. All addresses are loopback.
set -euo pipefail
bin=$(cd "$(dirname "$0")/../.venv/bin" && pwd)
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null; wait; rm -rf "$work"' EXIT
chmod 755 "$work"
cd "$work"
mkdir state spool

export SLURM_CONF=$work/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
MpiDefault=none
SlurmdParameters=config_overrides
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=check Nodes=node Default=YES State=UP
CONF

mungekey --create --keyfile="$work/munge.key"
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2>munged.log &
sleep 1
slurmctld -D 2>slurmctld.log >&2 &
slurmd -D -N node 2>slurmd.log >&2 &
for _ in $(seq 30); do
    [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && break
    sleep 1
done
[ "$(sinfo --noheader --format=%t)" = idle ] || { tail slurm*.log; exit 1; }

sweep=(-m trials=50 snapshots=200 "only=[jio_sm_sg]" scenario.snr_db=0,10)
timeout 300 "$bin/torchbeam" "${sweep[@]}" hydra.sweep.dir=slurm launcher=slurm \
    hydra.launcher.cpus_per_task=1 hydra.launcher.mem_per_cpu=1G
"$bin/torchbeam" "${sweep[@]}" hydra.sweep.dir=serial >/dev/null
for folder in slurm serial; do
    "$bin/torchbeam-report" $folder >/dev/null
done
diff slurm/report/sweep.csv serial/report/sweep.csv
echo "The sweep on Slurm equals the serial one."
