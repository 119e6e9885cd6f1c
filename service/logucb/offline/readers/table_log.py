"""Tables as logs: from a survey of the rows to a plan, and from the plan to decisions."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from logucb.cache import Memo
from logucb.offline.readers import cells, compact_times, open_bandit, roles
from logucb.offline.readers.catalogue import IndexedArms, note_ignored
from logucb.offline.readers.columns import Columns
from logucb.offline.readers.errors import BadFile, BadRow, listing, quote
from logucb.offline.readers.leaks import sort_columns
from logucb.offline.readers.options import LogOptions
from logucb.offline.readers.repeats import Outcome, placement_id
from logucb.offline.readers.row_features import RowFeatures, merged
from logucb.offline.readers.survey import survey
from logucb.offline.readers.table import Cells, Table
from logucb.offline.readers.table_lists import TableLists
from logucb.offline.readers.table_values import TableValues
from logucb.offline.readers.times import TimeColumn, fingerprinted_time, is_time
from logucb_core import Features, LoggedDecision

_BASIC_ISO = re.compile(r"\d{8}[T _]\d{4}")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d[^/]{0,20}")


class TableLog:
    """Tables with the same columns, read as one log. Making one runs the first pass."""

    def __init__(self, tables: Sequence[Table], options: LogOptions) -> None:
        self._table = table = tables[0]
        self._tally = table.tally
        self._options = options
        found = survey(tables, options)
        table.enter()
        self._places, self._blank_is_no = found.places, found.blank_is_no
        self._columns = Columns(table, found.sample, options)
        self._clicks = found.clicks
        self._time_in_fingerprint = "time" in self._places
        self._settle_time()
        self._times = self._time_column()
        self._check_one_row_an_impression()
        self.arm_column = table.columns[self._places["arm"]]
        self.shown = set(found.first_rows)
        self._affinity_places = (
            {} if "candidates" in self._places else open_bandit.affinity_columns(table.columns)
        )
        self._lists = TableLists(tables, self._columns, self._places, len(self.shown), options)
        places = self._places | self._lists.places
        self._values = TableValues(tables, self._columns, found, places.values(), options)
        if self._values.column:
            places["value"] = self._values.column.place
        table.enter()
        taken = {*places.values(), *self._affinity_places.values()}
        context, of_arms = sort_columns(self._columns, found, taken)
        self._context = RowFeatures(self._columns, context)
        named = (f"{role} {quote(table.columns[place])}" for role, place in places.items())
        others = f" (as are the {len(tables) - 1} other files with its columns)" if len(tables) > 1 else ""
        self._tally.note(f"read as {table.kind}{others}, with {', '.join(named)}")
        for note in self._lists.notes + self._values.notes:
            self._tally.note(note)
        if options.click_cost is not None:
            self._tally.note(f"a cost of {options.click_cost:g} is a click, and no other number is")
        if self._blank_is_no:
            self._tally.note("no row says that it had no click, so a blank click is taken to say so")
        self._tally.note(f"context features: {self._context.describe()}")
        note_ignored(table, context)
        self._known = self._arm_features(found.first_rows, of_arms)
        self._all: IndexedArms | None = None
        self._awaits_values = False

    @property
    def lists_candidates(self) -> bool:
        return "candidates" in self._places

    def set_arms(
        self,
        shown: Collection[str],
        described: Mapping[str, Features],
        values: Mapping[str, float],
        *,
        complete: bool,
    ) -> None:
        """Take the arms that the whole log shows, and those of a table, which may be the `complete` set."""
        self._table.enter()
        self._values.add_arms(values)
        self._awaits_values = self._options.value_column is not None and not (self._values.column or values)
        if self._awaits_values and not self.lists_candidates:
            raise self._no_values()
        if values and not self._values.column and (unset := sorted(self.shown - values.keys())):
            self._tally.note(f"arms with no value have a value of 1, as in a request: {listing(unset, 5)}")
        for arm_id, features in described.items():
            self._known[arm_id] = merged(self._known[arm_id], features) if arm_id in self._known else features
        if described and self.shown:
            absent = sorted(self.shown - described.keys())
            if len(absent) == len(self.shown):
                raise BadFile(f"the table of arm features has none of the log's arms, {listing(absent, 3)}")
            if absent:
                self._tally.note(f"arms with no row in the table of arm features: {listing(absent, 5)}")
        if "candidates" in self._places:
            return
        listed = {*(described if complete else ()), *self._affinity_places}
        if ids := {*listed, *(self.shown if listed else shown)}:
            self._all = IndexedArms.of_all(ids, self._known, self._values)
            origin = "items of the data set" if listed else "arms that the log shows"
            self._tally.note(f"the candidates of every row are the {len(ids):,} {origin}")
        if unshown := sorted(described.keys() - ids):
            self._tally.note(
                "these arms have features, but the log never shows them, so they are no candidates: "
                + listing(unshown, 5)
            )
        if self._affinity_places:
            self._tally.note("each user-item_affinity column is a feature of its item, 'user_item_affinity'")

    def outcomes(self, table: Table) -> Iterator[Outcome]:
        """A pass over one of the tables for its event ids, if it has any."""
        lists = self._lists
        if "id" in self._places or "list" in lists.places:
            id_at, arm_at, click_at = (self._places.get(role, -1) for role in ("id", "arm", "click"))
            labels = Memo(cells.label)
            for row in table.rows():
                event_id = row[id_at].strip() if id_at >= 0 else None
                if lists.places:
                    event_id = placement_id(event_id or lists.list_name(row), lists.position(row))
                yield Outcome(event_id, labels[row[arm_at]], bool(self._clicks[row[click_at]]))

    def decisions(self, table: Table) -> Iterator[LoggedDecision]:
        """The second pass, over one of the tables."""
        tally, columns, places, values = self._tally, self._columns, self._places, self._values
        arm_at, click_at = places["arm"], places["click"]
        chance_at, weight_at, listed_at, id_at = (
            places.get(role, -1) for role in ("propensity", "weight", "candidates", "id")
        )
        labels = Memo(cells.label)
        clicks: Memo[str, bool] = Memo(
            lambda cell: cells.click(cell, self._blank_is_no, self._options.click_cost)
        )
        listed: Memo[str, IndexedArms] = Memo(
            lambda cell: IndexedArms.of_cell(cell, self._known, values, tally)
        )
        read_chance, read_weight = columns.number_reader(chance_at), columns.number_reader(weight_at)
        chances: Memo[str, float | None] = Memo(lambda cell: cells.propensity(read_chance(cell)))
        weights: Memo[str, float] = Memo(lambda cell: cells.weight(read_weight(cell)))
        read_time, fingerprinted = self._time_reader(), self._fingerprinted(table)
        contexts, pick = self._context.features, self._context.pick
        read_list = self._lists.reader(table) if self._lists.places else None
        affinities = None
        if self._affinity_places and self._all:
            affinities = open_bandit.affinity_reader(columns, self._affinity_places, self._all)
        for row in table.rows():
            try:
                click, arm_id = clicks[row[click_at]], labels[row[arm_at]]
                if not arm_id:
                    raise BadRow("no arm", f"{quote(self.arm_column)} is empty")
                chance = None if chance_at < 0 else chances[row[chance_at]]
                candidates = self._all if listed_at < 0 else listed[row[listed_at]]
                if candidates is None or (shown := candidates.places.get(arm_id)) is None:
                    raise BadRow(
                        "arm is no candidate", f"the arm {quote(arm_id)} is not among the candidates"
                    )
                if id_at >= 0:
                    tally.decision_id = row[id_at].strip() or None
                time = read_time(row)
                if fingerprinted:
                    tally.fingerprinted = fingerprinted(row, time, arm_id)
                decision = LoggedDecision(
                    contexts[pick(row)],
                    candidates.arms if affinities is None else affinities(row),
                    shown,
                    click,
                    chance,
                    time,
                    1.0 if weight_at < 0 else weights[row[weight_at]],
                )
                if read_list or values.column or candidates.values:
                    position, list_id = read_list(row, decision) if read_list else (0, None)
                    earned = values.earned(
                        row, click, candidates.values[shown] if candidates.values else None
                    )
                    decision = decision.at(position, list_id, earned, candidates.values)
                yield decision
            except BadRow as fault:
                tally.reject(fault)
        if self._awaits_values and not values.seen_in_candidates:
            table.enter()
            raise self._no_values()

    def _no_values(self) -> BadFile:
        return BadFile(
            f"--value-column is {quote(self._options.value_column)}, which no candidate has, and the "
            f"columns are {listing(self._table.columns)}"
        )

    def _settle_time(self) -> None:
        """Revise the roles if a column named "time" holds only the time of day, or words like "morning"."""
        columns, places = self._columns, self._places
        if "time" not in places:
            # Avazu's logs have their times, such as 14102109, in a column named "hour".
            hour = roles.find(columns.names, "hour")
            if hour is not None and hour not in {
                *places.values(),
                *columns.stated,
                *self._table.context_columns,
            }:
                texts = columns.samples[hour]
                if texts and all(len(text) in (8, 10) and text.isdecimal() for text in texts):
                    places["time"] = hour
            return
        texts, date = columns.samples[places["time"]][:50], roles.find(columns.names, "date")
        guessed = self._options.time_column is None and roles.key(columns.names[places["time"]]) == "time"
        only_clock = texts and all(map(_TIME_OF_DAY.fullmatch, texts))
        if only_clock and date is not None and date not in places.values():
            places["date"] = date
        elif guessed and not any(is_time(t) or cells.number(t, ".") or cells.number(t, ",") for t in texts):
            self._time_in_fingerprint = False
            if not self._options.time_format and not (texts and all(map(_BASIC_ISO.match, texts))):
                del places["time"]

    def _time_column(self) -> TimeColumn:
        options, time = self._options, self._places.get("time")
        if time is None:
            if options.time_format:
                raise BadFile("--time-format was given, and no time column was found; add --time-column")
            return TimeColumn()
        sample = self._columns.samples[self._places.get("date", time)]
        column = TimeColumn(sample, options.date_order, self._columns.decimal(time), options.time_format)
        for text in sample:
            if (pattern := column.compact.get(len(text))) and compact_times.parse(text, pattern):
                self._tally.note(f"a time such as {text} is read as {compact_times.describe(text, pattern)}")
                break
        return column

    def _fingerprinted(
        self, table: Table
    ) -> Callable[[Cells, float | None, str], tuple[float | None, str]] | None:
        """A function to a row's time and arm as ledgers hold them, if that is not as they are read.

        Fingerprints are stored, so they keep to the first release's reading of times and UUIDs.
        """
        time_at, quoted = self._places.get("time"), self._places["arm"] in table.uuid_columns
        patterned = self._times.compact or self._options.time_format
        in_context = self._time_in_context()
        if not (quoted or patterned or in_context or (time_at is not None and not self._time_in_fingerprint)):
            return None

        def of_row(row: Cells, time: float | None, arm_id: str) -> tuple[float | None, str]:
            if in_context:
                time = in_context(row)
            elif time_at is None or not self._time_in_fingerprint:
                time = None
            elif patterned:
                time = fingerprinted_time(row[time_at], time)
            return time, f'"{arm_id}"' if quoted else arm_id

        return of_row

    def _time_in_context(self) -> Callable[[Cells], float | None] | None:
        """A function to the field of the context that the first release took for the time, if any."""
        place = roles.first_time(self._table.columns, self._options)
        if place is None or place not in self._table.context_columns or place in self._places.values():
            return None
        try:
            times = TimeColumn(self._columns.samples[place], self._options.date_order, ".")
        except BadFile:
            return None

        def read(row: Cells) -> float | None:
            try:
                return fingerprinted_time(row[place], times.read(row[place]))
            except (BadRow, BadFile):
                return None

        return read

    def _time_reader(self) -> Callable[[Cells], float | None]:
        """A function from a row to its time."""
        time, date, read = self._places.get("time"), self._places.get("date"), self._times.read
        if time is None:
            return lambda row: None
        if date is None:
            return lambda row: read(row[time])
        return lambda row: read(f"{row[date]} {row[time]}".strip())

    def _check_one_row_an_impression(self) -> None:
        place = roles.find(self._table.columns, "impressions")
        if place is None or place in self._places.values() or place in self._columns.stated:
            return
        if any(cells.label(text) != "1" for text in self._columns.samples[place]):
            raise BadFile(
                "the column 'impressions' suggests totals, and a log needs one row for each impression; "
                "if it is a feature, say so with --numeric"
            )

    def _arm_features(self, rows: Mapping[str, Cells], kinds: dict[int, str]) -> dict[str, Features]:
        if not kinds:
            return {}
        reader, known = RowFeatures(self._columns, kinds, of_arms=True), {}
        self._tally.note(f"arm features, as each arm always has the same value: {reader.describe()}")
        for arm_id, row in rows.items():
            try:
                known[arm_id] = reader.features[reader.pick(row)]
            except BadRow as fault:
                raise BadFile(f"for the arm {quote(arm_id)}, {fault}") from None
        return known
