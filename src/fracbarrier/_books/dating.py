"""Dates become years, and words such as `daily` become monitoring dates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from fracbarrier._books.column import SHARED, Column
from fracbarrier._books.ex_dates import ExDates
from fracbarrier._books.layout import DATING
from fracbarrier._books.rows import Rows
from fracbarrier._contracts.rules import MONITORED
from fracbarrier._fields.catalogue import FIELDS, MOST_YEARS
from fracbarrier._fields.errors import InputError
from fracbarrier._fields.kinds import DATES_PER_YEAR, dates_in
from fracbarrier._market.dates import is_business_day, monitoring_dates, year_fraction
from fracbarrier._market.dividends import Dividends
from fracbarrier._numerics.grouping import groups
from fracbarrier._numerics.types import Floats, Ints, Mask

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SAME_DAY = 1e-9  # years: the rounding that a sum of year fractions may carry
_INSTANT = 1e-10  # years: what stands between two dates that a day count cannot tell apart
_NO_TODAY = "is a date, which needs valuation_date. Give --valuation-date, or put it in the market file"


@dataclass(frozen=True)
class Today:
    """The valuation date, and how the days from it are counted."""

    day: date | None
    day_count: str | None
    calendar: str | None

    def years_to(self, days: Any, name: str) -> Floats:
        if self.day is None:
            raise InputError(f"{name} {_NO_TODAY}")
        return year_fraction(self.day, days, self.day_count or "act/365", self.calendar)

    def days_at(self, years: Floats) -> Any:
        """The date that the day count puts at each of some times, or NaT where it puts none exactly there."""
        if self.day is None or not years.size:
            return np.full(years.shape, "NaT", "datetime64[D]")
        days = np.datetime64(self.day) + np.arange(int(400 * years.max()) + 14)
        counted = self.years_to(days, "")
        # Of the dates that a day count cannot tell apart, the last is the business day.
        place = np.searchsorted(counted, years + _SAME_DAY) - 1
        return np.where(counted[place] > years - _SAME_DAY, days[place], np.datetime64("NaT"))

    def listed_years(self, items: Sequence[float | date], name: str) -> Floats:
        """Rising years from a list of years and dates. A date before today stays in the past."""
        dated = np.array([isinstance(item, date) for item in items])
        times = np.array([0.0 if isinstance(item, date) else item for item in items])
        if not dated.any():
            return times
        days = np.array([item for item in items if isinstance(item, date)], "datetime64[D]")
        for k in np.flatnonzero(days[1:] <= days[:-1]):
            raise InputError(
                f"{name} has {days[k + 1]} after {days[k]}, but must rise. Sort it and remove repeats"
            )
        counted = self.years_to(days, name)
        times[dated] = np.where(days < np.datetime64(self.day), np.minimum(counted, -_INSTANT), counted)
        return np.delete(times, np.flatnonzero(np.diff(times) == 0))

    def dividends(self, given: ExDates | Dividends) -> Dividends:
        """In years. A dividend after today is still to come, even if the day count puts no time before it."""
        if isinstance(given, Dividends):
            return given
        times = np.array([0.0 if isinstance(item, date) else item for item in given.times])
        if dated := [k for k, item in enumerate(given.times) if isinstance(item, date)]:
            days = np.array([given.times[k] for k in dated], "datetime64[D]")
            counted = self.years_to(days, "dividends")
            times[dated] = np.where(days > np.datetime64(self.day), np.maximum(counted, _INSTANT), counted)
        ahead = (times > 0) & (times <= MOST_YEARS)
        return Dividends(times[ahead], np.array(given.cash)[ahead], np.array(given.proportional)[ahead])


def by_today(rows: Rows) -> Iterator[tuple[Today, Ints]]:
    dating = [rows.column(name) for name in DATING]
    for group in groups(np.arange(rows.size), [column.kinds for column in dating]):
        yield Today(*(column.at(group[0]) for column in dating)), group


def count_years(rows: Rows, name: str) -> None:
    """Put the years to a column's dates among its numbers."""
    years = rows.columns[name].numbers.copy()
    for today, group in by_today(rows):
        if (dated := group[~np.isnat(rows.dates[name][group])]).size:
            _count_years(rows, name, today, dated, years)
    rows.columns[name] = Column(rows.columns[name].kinds, years)


def expire_on_dates(rows: Rows, where: Mask) -> None:
    """Turn these expiries in years into dates, where the day count puts a date exactly there."""
    years = rows.columns["expiry"].numbers
    for today, group in by_today(rows):
        group = group[where[group] & (years[group] > 0) & (years[group] <= MOST_YEARS)]
        rows.dates["expiry"][group] = today.days_at(years[group])


def settle_dates(rows: Rows) -> None:
    """Leave only years, counts and lists of years in the rows' columns."""
    for name in rows.dates:
        count_years(rows, name)
    if any(name in rows.columns and rows.columns[name].shared for name in _SCHEDULES):
        schedules = _Schedules(rows)
        for today, group in by_today(rows):
            schedules.add(today, group[~rows.failed[group]])
        schedules.finish()
    if "exercise_times" in rows.columns:
        field = FIELDS["exercise_times"]
        _settle_lists(
            rows, field.name, lambda today, items: field.accept(today.listed_years(items, field.name))
        )
    if "dividends" in rows.columns:
        _settle_lists(rows, "dividends", Today.dividends)


def _settle_lists(rows: Rows, name: str, settled: Callable[[Today, Any], Any]) -> None:
    """Turn the dates in each of a column's lists into years, once for each way of counting days."""
    column, lists, codes = rows.columns[name], [None], np.zeros(rows.size, np.intp)
    for today, group in by_today(rows):
        for same in groups(group[column.given[group]], [column.kinds]):
            try:
                lists.append(settled(today, given := column.at(same[0])))
                codes[same] = len(lists) - 1
                if isinstance(given, ExDates) and given.all_paid(today.day):
                    rows.diagnose(same, "all the dividends are in the past, so none is priced", "note")
            except InputError as problem:
                rows.diagnose(same, str(problem))
    rows.columns[name] = Column.coded(lists, codes)


def _count_years(rows: Rows, name: str, today: Today, dated: Ints, years: Floats) -> None:
    days = rows.dates[name]
    if today.day is None:
        rows.diagnose(dated, f"{name} {_NO_TODAY}")
        return
    past = days[dated] < np.datetime64(today.day)
    # Some day counts put no time between two days, but a window that closed yesterday is closed.
    counted = today.years_to(days[dated], name)
    years[dated] = np.where(past, np.minimum(counted, -_INSTANT), counted)
    if name == "expiry":
        rows.diagnose(
            dated[past],
            lambda row: f"expiry is {days[row]}, before valuation_date {today.day}: the trade has expired",
        )
        rows.diagnose(
            dated[days[dated] == np.datetime64(today.day)],
            "the trade expires today, and times of day are ignored, so it is worth its payoff. To count the "
            "hours that are left, give expiry in years",
            "note",
        )
        _check_open(rows, today, dated[~past & (counted <= MOST_YEARS)])


def _check_open(rows: Rows, today: Today, dated: Ints) -> None:
    """Warn of an expiry that is no business day, where a calendar is given or business days are used."""
    if today.calendar is None and today.day_count != "bus/252":
        dated = dated[rows.column("monitoring").kinds[dated] >= SHARED]
    if dated.size:
        days, whose = rows.dates["expiry"], f" of {today.calendar}" if today.calendar else ""
        rows.diagnose(
            dated[~is_business_day(days[dated], today.calendar)],
            lambda row: (
                f"expiry is {days[row]}, a {_DAYS[days[row].item().weekday()]}, which is no business day"
                f"{whose}. It is used as it stands, so move it if the trade rolls"
            ),
            "warning",
        )


_SCHEDULES = ("monitoring", "monitoring_times")


class _Schedules:
    """Builds the lists of times. Rows that share one are given it together."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.frequency, self.listed = (rows.column(name) for name in _SCHEDULES)
        self.expiry = rows.dates.get("expiry", np.full(rows.size, "NaT", "datetime64[D]"))
        # Any other row keeps a count, so that the contract's rules name what is wrong with it.
        rows.periodic = self.frequency.kinds >= SHARED
        self.rolled = rows.periodic & ~np.isnat(self.expiry) & ~self.listed.given & rows.is_type(MONITORED)
        self.lists: list[tuple[float, ...] | None] = [None]
        self.codes = np.zeros(rows.size, np.intp)

    def add(self, today: Today, group: Ints) -> None:
        days = np.where(self.rolled, self.expiry.astype(np.int64) + 10**6, 0)
        scheduled = group[(self.rolled | self.listed.given)[group]]
        for same in groups(scheduled, [self.frequency.kinds, self.listed.kinds, days]):
            try:
                self.lists.append(FIELDS["monitoring_times"].accept(self._times(today, same[0])))
                self.codes[same] = len(self.lists) - 1
            except InputError as problem:
                self.rows.diagnose(same, str(problem))

    def _times(self, today: Today, row: int) -> Floats:
        name = "monitoring_times"
        if self.rolled[row]:
            if today.years_to(self.expiry[row], name) > MOST_YEARS:
                raise InputError(f"expiry is {self.expiry[row]}, but must be within {MOST_YEARS:g} years")
            days = monitoring_dates(today.day, self.expiry[row], self.frequency.at(row), today.calendar)
            # A day count may put no time before the next fixing, which then sees today's spot.
            return np.unique(today.years_to(days, name))
        return today.listed_years(self.listed.at(row), name)

    def finish(self) -> None:
        rows, frequency = self.rows, self.frequency
        per_year = np.array([0] * SHARED + [DATES_PER_YEAR[word] for word in frequency.shared])[
            frequency.kinds
        ]
        expiry = np.clip(np.nan_to_num(rows.column("expiry").numbers), 0.0, MOST_YEARS)
        counts = np.where(per_year > 0, dates_in(expiry, per_year), frequency.numbers)
        rows.columns["monitoring"] = Column.of_numbers(counts, frequency.given & ~self.rolled)
        rows.columns["monitoring_times"] = Column.coded(self.lists, self.codes)
