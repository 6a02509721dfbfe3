"""Tables with a column for each month of a year or each hour of a day, to one row for each."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tvlds.reading.cells import TEXT, Table
from tvlds.reading.options import Options
from tvlds.reading.roles import fold
from tvlds.reading.times.dates import month_number

_HOUR = re.compile(r"(?i)(?:h|he|hr|hour)[ _]?(\d\d?)|(\d\d?):00(?::00)?")
_SUMMARY = re.compile(r"ann|annual|total|mean|average|win|spr|sum|aut|djf|mam|jja|son|jd|dn|v\d\d")


def stack_periods(table: Table, options: Options) -> Table:
    """A climate table of `year, Jan, …, Dec`, or `date, H01, …, H24`. Any other is unchanged."""
    if len(table.header) > 100 or table.shapes is not None:
        return table
    months = {c: month_number(name) for c, name in enumerate(table.header) if name.isalpha()}
    months = {column: number for column, number in months.items() if number}
    found = ((column, _HOUR.fullmatch(name)) for column, name in enumerate(table.header))
    hours = {column: int(hour[1] or hour[2]) for column, hour in found if hour}
    if list(months.values()) == list(range(1, 13)) and table.find("year") is not None:
        unit, periods = "month", months
    elif list(hours.values()) in (list(range(24)), list(range(1, 25))) and _is_daily(table):
        unit, periods = "hour", hours
    else:
        return table
    options.note(f"{table.name} has a column for each {unit}; they are read as one series.")
    labels = [
        column
        for column, name in enumerate(table.header)
        if column < min(periods) or not (column in periods or _SUMMARY.fullmatch(fold(name)))
    ]
    rows = np.tile(np.arange(len(table)), len(periods))
    numbers = pa.array(list(map(str, periods.values())), TEXT)
    cells = [table.columns[column].take(rows) for column in labels]
    cells.append(numbers.take(np.arange(len(periods)).repeat(len(table))))
    cells.append(pa.concat_arrays([table.text(column) for column in periods]))
    header = [*(table.header[column] for column in labels), unit, "value"]
    return replace(table, header=header, columns=cells, lines=table.lines[rows])


def _is_daily(table: Table) -> bool:
    """Whether the rows are days, and not the hours at which stations called H1, H2, … are read."""
    date = table.find("date", "day")
    if date is None or table.find("clock", "hour") is not None:
        return False
    return not any(
        re.search(r"[1-9]0?:|:\d?[1-9]", cell) for cell in table.text(date)[:9].to_pylist()
    )
