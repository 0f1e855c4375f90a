"""`torchbeam-apply input=-`: a beam from standard input, which is kept however it ends."""

from contextlib import suppress

from torchbeam.recordings.keys import Listening, Loading
from torchbeam.recordings.live import LiveBeam
from torchbeam.reporting import files, terminal
from torchbeam.reporting.live_files import BEAM, LiveFiles
from torchbeam.reporting.recording_files import Report
from torchbeam.runtime.signals import interruptible_once
from torchbeam.settings.messages import Refusal

_STANDARD_INPUT = 0


def _cause(failure: Exception, live_files: LiveFiles) -> str:
    if not isinstance(failure, OSError):
        return str(failure)
    if live_files.to_pipe and not failure.filename and live_files.has_begun:
        return f"cannot write to standard output: {failure.strerror}; check where it leads"
    return str(files.unwritable(live_files.folder, failure, "hydra.run.dir"))


def _refusal(failure: Exception, live_files: LiveFiles, snapshots: int) -> Exception:
    if not isinstance(failure, ValueError | OSError):
        return failure  # A fault in the code keeps its traceback.
    text = _cause(failure, live_files)
    if snapshots and live_files.to_pipe:
        text += f". The {snapshots} snapshots before it were sent"
    elif snapshots:
        text += (
            f". The {snapshots} snapshots before it are in "
            f"{terminal.shell_path(live_files.folder / BEAM)}"
        )
    return Refusal(text, *getattr(failure, "remedies", ()))


def listen(loading: Loading, listening: Listening, live_files: LiveFiles) -> Report:
    beam = LiveBeam(_STANDARD_INPUT, loading, listening)
    ended_by = "the end of the input"
    failure = None
    with interruptible_once() as shield:
        try:
            try:
                live_files.begin(beam.report(None, None))
                beam.run(live_files.write)
            finally:
                shield()
        except KeyboardInterrupt:
            ended_by = "an interruption"
        except BrokenPipeError:
            ended_by = "the reader"
        except Exception as error:
            ended_by = "an error"
            failure = error

        snapshots = live_files.close_beam(beam.sample_bytes)
        if failure and not snapshots:
            live_files.discard()
            raise _refusal(failure, live_files, 0)
        report = beam.report(snapshots, ended_by)
        if not failure:
            report.arrays["weights.npy"] = beam.weights()
            live_files.finish(report)
            return report
        report.summary["error"] = _cause(failure, live_files)
        with suppress(Exception):  # What failed may fail again here, and is the one to tell of.
            report.arrays["weights.npy"] = beam.weights()
        with suppress(OSError):
            live_files.finish(report)
    raise _refusal(failure, live_files, snapshots)
