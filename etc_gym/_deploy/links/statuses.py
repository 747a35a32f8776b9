"""What a status word says of a packet. This only shapes advice and warnings: the user names the deliveries."""

import re

from etc_gym._deploy.links import values

NAME_OF_LOSS = re.compile(r"los[st]|drop|fail|err|nac?k|miss|time.{0,2}out", re.IGNORECASE)
"""In a column with such a name, 1 or yes may be a loss."""
_ANSWERS = {"y": True, "yes": True, "wahr": True, "vrai": True, "n": False, "no": False, "falsch": False, "faux": False}
_NO_FAULT = re.compile(r"\bno ?(err|fail|loss)|\berr(or)? (ok|none|success)\b")
_FAILURE = re.compile(
    r"\b(no|not|non|un|bad|ko|nok|nac?k|down|busy)\b|\b(no|not|un) ?(ack|ok|rep|res|rec|reach|succ|deliv)"
    r"|\b(err|miss)|error|fail|time.{0,2}out|los[st]|drop|expire|refuse|reject|abort|corrupt|collision|invalid"
)
_SUCCESS = re.compile(r"(.* )?(ok(ay)?|succe\w*|ack(ed|nowledged)?|received?|rx|delivered|pass(ed)?|up|good)")


def parts(word: str) -> list[str]:
    """The runs of letters and digits in a status, in lower case."""
    return re.findall(r"[^\W_]+", str(values.meaning(word)))


def is_delivery(word: str, column_name: str) -> bool | None:
    """True for a word of success, False for one of failure, and ``None`` for any other."""
    text = " ".join(parts(word[:200]))
    if text in _ANSWERS:
        return _ANSWERS[text] != bool(NAME_OF_LOSS.search(column_name))
    if _NO_FAULT.search(text):
        return True
    if _FAILURE.search(text):
        return False
    return True if _SUCCESS.fullmatch(text) else None
