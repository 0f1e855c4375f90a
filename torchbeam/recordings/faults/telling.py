"""What the warnings of all repairs have in common."""

from collections.abc import Sequence

from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy


def tell_of_repair(
    text: str, by_hand: Remedy | None = None, rivals: Sequence[str] = (), ending: str = ""
) -> None:
    """`by_hand` has the keys that do the same, and `rivals` other faults that would fit as well."""
    undoing = Remedy.to_set("repair", False)
    if by_hand and by_hand.is_possible:
        text += f", as by {by_hand}"
    if undoing.is_possible:
        text += f" ({undoing} would leave it)"
    text += ending
    if rivals:
        text += f". The data would fit {' or '.join(rivals)} as well"
    notices.warn(text, undoing, *([by_hand] if by_hand else []))
