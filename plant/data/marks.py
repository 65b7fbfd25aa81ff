"""Columns that say something about the value beside them: its quality, or that it is a limit."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from plant.data.long_form import find_value_column
from plant.data.numbers import OVER, UNDER, Numbers
from plant.data.selection import rows_with
from plant.data.sheet import Cells, Rows, Sheet, as_text, distinct, plain_number, words
from plant.data.signals import influent_signal
from plant.description.data_files import Reading, by_column
from plant.errors import InputError

_QUALITY = re.compile(r"(opc|data)?(qualit\w*|qual|qc|qf|kwaliteit|calidad|kvalitet|gute|jakosc)")
_VALID = re.compile(r"(is)?(valid|validity|validite|valide|valido|gultig\w*|geldig\w*|good|ok)")
_INVALID = re.compile(r"(is)?(invalid|ungultig|questionable|bad|suspect)")
# A pump has a status too, so these count only alone, in long form, or with another column's name.
_STATUS = re.compile(r"status(code)?|statut|stato|estado|flags?")
_FILLER = re.compile(r"opc|ua|da|data|value|code|detail|id|is|tag|point|sample|result|of|de|\d+")
_QUALIFIER = re.compile(r"qualifier|qual|remark|censor\w*|sign|operator|vorzeichen|prefix|flags?")

_GOOD = re.compile(
    r"(good|ok|okay|valid[eo]?|normal|gut|gultig|goed|geldig|bon|bueno|buono|passed)\b"
)
_BAD = re.compile(
    r"(bad|invalid|error|fail|fault|uncertain|suspect|doubtful|questionable|reject"
    r"|not (ok|good|valid)"
    r"|nok|comm\w* (fail|loss|err)|schlecht|ungultig|fehler|storung|gestort|slecht|ongeldig|fout"
    r"|mauvais|defaut|malo)"
)
_YES = {"1", "true", "yes", "y", "t", "ja", "j", "wahr", "oui", "vrai", "si"}
_NO = {"0", "false", "no", "n", "f", "nein", "nee", "falsch", "non", "faux"}
_BELOW = re.compile(r"[<≤]=? ?[^\W\d]*")
_ABOVE = re.compile(r"[>≥]=? ?[^\W\d]*")
_NOT_DETECTED = re.compile(r"(?i)u|uj|nd|n\.d\.|bdl|lt|lod|loq|non-?detect|not detected")
_MOST_CODES = 30
_OPC_GOOD, _OPC_UA_UNCERTAIN = 192, 0x40000000


def _kind(name: str) -> tuple[str, list[str]]:
    """Which kind of mark a heading names, and its other words."""
    said = words(name)
    kinds = {"invalid": _INVALID, "valid": _VALID, "quality": _QUALITY, "status": _STATUS}
    for kind, pattern in kinds.items():
        if any(map(pattern.fullmatch, said)):
            return kind, [w for w in said if not any(p.fullmatch(w) for p in kinds.values())]
    return "", [word for word in said if not _QUALIFIER.fullmatch(word)]


def _stated(sheet: Sheet, reading: Reading) -> dict[int | None, list[str]]:
    return {sheet.find(name): good for name, good in by_column(reading.quality).items()}


def is_mark(sheet: Sheet, at: int, reading: Reading) -> bool:
    """Whether a column of numbers may hold codes of quality."""
    heading = sheet.headings[at]
    return at in _stated(sheet, reading) or bool(_kind(heading.name)[0] and not heading.unit)


def apply_marks(
    sheet: Sheet,
    numbers: dict[int, Numbers],
    texts: dict[int, Cells],
    reading: Reading,
    timed: Rows,
) -> None:
    """Change the values as their marks say, and take the marks out of `numbers` and `texts`.

    Rows that are not `timed`, such as totals, have no marks.
    """
    stated = _stated(sheet, reading)
    chosen = [sheet.find(name) for name in by_column(reading.where)]
    candidates = [
        i for i in (*texts, *numbers) if i in stated or i in texts or is_mark(sheet, i, reading)
    ]
    coded = {
        i: distinct(pc.if_else(timed, as_text(sheet.columns[i]), ""))
        for i in sorted(candidates)
        if i not in chosen
    }
    limits = [
        i for i in coded if i in texts and i not in stated and _holds_limits(sheet, i, coded[i][0])
    ]
    values = [i for i in numbers if i not in coded and not np.isnan(numbers[i].values).all()]
    if not values:
        return
    qualities = [
        i
        for i in coded
        if i in stated or (i not in limits and _holds_quality(sheet, i, coded[i][0], values, texts))
    ]
    # What is neither, such as a pump's status, is a value like any other.
    values = sorted(
        values + [i for i in coded if i in numbers and i not in qualities and any(coded[i][0])]
    )
    if (value := find_value_column(sheet, values, texts)) is not None:
        values = [value]
    # A flow is not analysed, so it has no limit of detection.
    analysed = [i for i in values if influent_signal(sheet.headings[i].name) != "influent.flow"]
    for at, columns in _owners(sheet, limits, analysed or values, to_the_right=True).items():
        _apply_limits(sheet, at, coded[at], [numbers[i] for i in columns])
    owners = _owners(sheet, qualities, values, to_the_right=False)
    verdicts = {
        i: np.where(rows_with(sheet, i, stated[i], each=False), 1.0, 0.0)
        if i in stated
        else _verdicts(_kind(sheet.headings[i].name)[0], coded[i][0])[coded[i][1]]
        for i in qualities
    }
    for at in qualities:
        for parsed in (numbers[i] for i in owners[at]):
            bad = (verdicts[at] == 0) & ~np.isnan(parsed.values)
            parsed.changed[
                f"taken as missing for their bad quality in column {sheet.name(at)}"
            ] += int(bad.sum())
            parsed.changed, parsed.values[bad] = +parsed.changed, np.nan
    for at in qualities:
        kept = np.any([~np.isnan(numbers[i].values) for i in owners[at]], axis=0) & timed
        settled = any(i in stated and owners[i] == owners[at] for i in qualities)
        if not settled:
            _question(sheet, at, coded[at], verdicts[at], kept, strict=at in numbers)
    for at in (*limits, *qualities):
        numbers.pop(at, None), texts.pop(at, None)
    if said := ", ".join(map(sheet.name, sorted((*limits, *qualities)))):
        sheet.understood["marks beside the values"] = said


def _holds_limits(sheet: Sheet, at: int, cells: Sequence[str]) -> bool:
    named = any(map(_QUALIFIER.fullmatch, words(sheet.headings[at].name)))
    return len(cells) <= _MOST_CODES and any(
        _BELOW.fullmatch(cell)
        or _ABOVE.fullmatch(cell)
        or (named and _NOT_DETECTED.fullmatch(cell))
        for cell in cells
    )


def _holds_quality(
    sheet: Sheet, at: int, cells: Sequence[str], values: Sequence[int], texts: dict[int, Cells]
) -> bool:
    kind, rest = _kind(sheet.headings[at].name)
    cells = [cell for cell in cells if cell]
    if not cells or len(cells) > _MOST_CODES:
        return False
    if not kind:  # whatever its name, a column of `Good` and `Bad` says quality
        verdicts = _verdicts("", cells)
        return not np.isnan(verdicts).any() and 0 < verdicts.sum() < len(cells)
    own = all(map(_FILLER.fullmatch, rest)) or bool(_named_in(sheet, at, values))
    long = find_value_column(sheet, values, texts) is not None
    if at in texts:
        return own or long or kind != "status"
    whole = not any(plain_number(cell) % 1 > 0 for cell in cells)
    return whole and (own or long) and (kind != "status" or long or len(cells) > 1)


def _named_in(sheet: Sheet, at: int, values: Sequence[int]) -> list[int]:
    """The column whose name a mark's heading holds, as `DO_quality` holds `DO`."""
    rest = _kind(sheet.headings[at].name)[1]
    for own in (rest, [word for word in rest if word.isdigit() or not _FILLER.fullmatch(word)]):
        for i in values:
            name = words(sheet.headings[i].name)
            if own and own in (name, [word for word in name if word != "value"]):
                return [i]
    return []


def _owners(
    sheet: Sheet, marks: Sequence[int], values: Sequence[int], to_the_right: bool
) -> dict[int, list[int]]:
    """The columns of values that each column of marks is about."""
    found = {at: _named_in(sheet, at, values) for at in marks}
    loose = [at for at in marks if not found[at]]
    spread = loose and any(loose[0] < i < loose[-1] for i in values)
    between = loose and values[0] < loose[0] < values[-1]
    if not (spread or between or to_the_right):
        return found | {at: list(values) for at in loose}
    # A mark at either end of the values shows on which side all of them stand.
    at_an_end = bool(loose) and (loose[0] < values[0] or loose[-1] > values[-1])
    to_the_right = loose[0] < values[0] if at_an_end else to_the_right
    for at in loose:
        left, right = [i for i in values if i < at][-1:], [i for i in values if i > at][:1]
        found[at] = (right or left) if to_the_right else (left or right)
        if len(values) > len(loose) or not at_an_end:
            sheet.warnings.append(
                f"the marks in column {sheet.name(at)} were applied to {sheet.name(found[at][0])} "
                f"alone. {sheet.option('--quality', f'{sheet.name(at)}=*')} turns them off."
            )
    return found


def _apply_limits(
    sheet: Sheet, at: int, coded: tuple[list[str], Rows], columns: Sequence[Numbers]
) -> None:
    cells, codes = coded
    below = np.array([bool(_BELOW.fullmatch(c) or _NOT_DETECTED.fullmatch(c)) for c in cells])
    above = np.array([bool(_ABOVE.fullmatch(cell)) for cell in cells])
    for parsed in columns:
        known = ~np.isnan(parsed.values)
        known[parsed.halved] = False
        parsed.values[below[codes] & known] /= 2
        parsed.changed.update(
            {UNDER: int((below[codes] & known).sum()), OVER: int((above[codes] & known).sum())}
        )
        parsed.changed = +parsed.changed
    if others := [
        c for c, used in zip(cells, below | above, strict=True) if c.strip("=-") and not used
    ]:
        sheet.warnings.append(
            f"the marks {', '.join(others)} in column {sheet.name(at)} are not known, and their "
            "values were kept."
        )


def _verdicts(kind: str, cells: Sequence[str]) -> Rows:
    """For each different mark: 1 if it is good, 0 if bad, and NaN if nothing tells."""
    plain = [" ".join(words(cell)) for cell in cells]
    codes = np.array(
        [int(c, 16) if re.fullmatch(r"0x[\da-fA-F]+", c) else plain_number(c) for c in cells]
    )
    found = np.array(
        [0 if _BAD.match(cell) else 1 if _GOOD.match(cell) else np.nan for cell in plain]
    )
    plain = [
        text if np.isnan(code) else f"{code:g}" for text, code in zip(plain, codes, strict=True)
    ]
    known = codes[~np.isnan(codes)]
    if kind in ("valid", "invalid") and set(plain) - {""} <= _YES | _NO:
        good, bad = (_YES, _NO) if kind == "valid" else (_NO, _YES)
        return np.array([1 if cell in good else 0 if cell in bad else np.nan for cell in plain])
    if not kind or not len(known):
        return found
    if (abs(known) >= _OPC_UA_UNCERTAIN).any():
        return np.where(np.isnan(codes), found, (codes >= 0) & (codes < _OPC_UA_UNCERTAIN))
    if _OPC_GOOD in known and known.max() < 256:
        return np.where(np.isnan(codes), found, codes >= _OPC_GOOD)
    if kind == "quality" and set(known) == {0, 100}:  # in percent
        return np.where(np.isnan(codes), found, codes == 100)
    return found


def _question(
    sheet: Sheet, at: int, coded: tuple[list[str], Rows], verdicts: Rows, kept: Rows, strict: bool
) -> None:
    """Ask about marks of unknown meaning that differ among the values that are still kept."""
    cells, codes = coded
    counts = np.bincount(codes[kept], minlength=len(cells))
    present = [cells[i] for i in np.argsort(-counts, kind="stable") if counts[i]]
    unknown = [cells[i] for i in np.unique(codes[kept & np.isnan(verdicts)]) if cells[i]]
    if not unknown or len(present) < 2:
        return
    name = sheet.name(at)
    cause = f"column {name} marks values as {', '.join(unknown[:8])}, which may be good or bad"
    remedy = (
        f"Name the good marks, as in {sheet.option('--quality', f'{name}={present[0]}')}; "
        "* keeps all values."
    )
    strict = strict or (verdicts[kept] == 1).any() or _kind(sheet.headings[at].name)[0] != "status"
    if strict:
        raise InputError(sheet.origin, cause, remedy)
    sheet.warnings.append(f"{cause}; they were kept. {remedy}")
