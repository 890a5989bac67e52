"""The columns of a table of observations, as numbers in the units of the sky."""

import numpy as np

from hpccat.errors import InputError
from hpccat.files import rows
from hpccat.numerics.arrays import FloatArray
from hpccat.observations.headings import QUANTITIES, Heading
from hpccat.observations.sky_units import PURE, SkyUnits
from hpccat.observations.text_table import TextTable

_BLANKS = ("", "-", "--", "---", "...", "?", "NA", "N/A")
_WORDS = ("set", "type", "cluster", "ignored")


class TableColumns:
    """A table's columns, by their meanings. A blank cell is NaN."""

    def __init__(self, table: TextTable, units: SkyUnits) -> None:
        self.name = table.name
        self.rows = table.rows
        self.units = units
        self._headings = table.headings
        self._places: dict[tuple[str, str], int] = {}
        subject = ""
        for place, own in enumerate(table.headings):
            if own.meaning == "ignored":
                continue
            if units.find(own.unit) is None and own.meaning not in (*_WORDS, "log_R"):
                raise InputError(
                    f"{self.name}: the column {own.text[:40]!r} is not understood, "
                    f"since {own.unit[:40]!r} is no known unit"
                )
            is_aside = own.meaning in _WORDS or (own.meaning == "count" and subject in QUANTITIES)
            subject = subject if own.side or is_aside else own.meaning
            is_alias = {own.meaning, subject} == {"sigma", "line-of-sight"}
            self._add((subject if is_alias else own.meaning or subject, own.side), place)
        for (meaning, side), place in self._places.items():
            if side and meaning not in self:
                raise InputError(f"{self._label(place)} holds errors, but of no other column")

    def _add(self, key: tuple[str, str], place: int) -> None:
        if key in self._places:
            old, new = (self._headings[k] for k in (self._places[key], place))
            in_pc = [self.units.find(own.unit) == self.units.find("pc") for own in (old, new)]
            if key != ("R", "") or in_pc[0] == in_pc[1]:
                raise InputError(f"{self._label(place)} means the same as {old.text[:40]!r}")
            place = place if in_pc[0] else self._places[key]  # an angle needs no distance
        self._places[key] = place

    def _label(self, place: int) -> str:
        return f"{self.name}: the column {self._headings[place].text[:40]!r}"

    def __contains__(self, meaning: str) -> bool:
        return (meaning, "") in self._places

    def heading(self, meaning: str) -> Heading:
        return self._headings[self._places[meaning, ""]]

    def dimension(self, meaning: str) -> str:
        unit = self.units.find(self.heading(meaning).unit)
        return unit.dimension if unit else PURE

    def words(self, meaning: str) -> list[str]:
        place = self._places.get((meaning, ""))
        return ["" if place is None else row.fields[place] for row in self.rows]

    def _numbers(self, place: int) -> FloatArray:
        numbers = []
        for line, cells in self.rows:
            number = np.nan if cells[place] in _BLANKS else rows.number(cells[place])
            if number is None:
                raise InputError(f"{self.name}, line {line}: {cells[place][:40]!r} is not a number")
            numbers.append(number)
        if any("," in row.fields[place] for row in self.rows):
            numeric = [k for (meaning, _), k in self._places.items() if meaning not in _WORDS]
            filled = [row for row in self.rows if not {row.fields[k] for k in numeric} & {*_BLANKS}]
            rows.check_separators(filled, numeric, self.name)
        return np.array(numbers)

    def _converted(self, place: int, dimension: str, default_unit: str) -> FloatArray:
        unit = self._headings[place].unit
        is_stated = (found := self.units.find(unit)) is None or found.dimension != PURE
        size = self.units.size(unit if is_stated else default_unit, dimension, self._label(place))
        return self._numbers(place) * size

    def plain(self, meaning: str) -> FloatArray:
        """Return a column's numbers as they are written."""
        return self._numbers(self._places[meaning, ""])

    def values(self, meaning: str, dimension: str, default_unit: str = "") -> FloatArray:
        if meaning not in self:
            raise InputError(f"{self.name} needs a column {meaning!r}")
        return self._converted(self._places[meaning, ""], dimension, default_unit)

    def errors(self, meaning: str, dimension: str, unit: str) -> list[FloatArray] | None:
        """Return the lower and the upper errors of a column whose unit is this, if it has any."""
        both = self._places.get((meaning, "both"))
        down, up = (self._places.get((meaning, side), both) for side in ("down", "up"))
        if down is None and up is None:
            return None
        if down is None and up is not None and self._headings[up].text.startswith("E_"):
            down = up  # a header in capitals
        if down is None or up is None:
            raise InputError(f"{self._label(self._places[meaning, ''])} has an error on one side")
        # A lower error is often written with a minus sign.
        lower = self._converted(down, dimension, unit)
        return [lower if down == up else np.abs(lower), self._converted(up, dimension, unit)]
