"""Results laid out for a paper or a page: which figures stand where, as text."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sdenv.config.scenario import Scenario
from sdenv.evaluation.differences import DIFF, VERSUS, base_of
from sdenv.evaluation.figures import enough_digits, estimate, scale_of, title_of
from sdenv.evaluation.pooling import Row
from sdenv.evaluation.table import plain_number, policy_label
from sdenv.tasks.base import Task

_FIELDS = Scenario.model_fields
_MOST_WITH_DIFFERENCES = 4  # policies; for more, the differences get a sheet of their own, so that it fits a page


class Sheet(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    names: int  # the leading columns that hold names, and no numbers


class Shown(NamedTuple):
    """One setting."""

    values: Mapping[str, Any]  # that tell it from the others
    rows: Sequence[Row]  # one for each policy
    keys: Sequence[str]  # of the rows' entries that are shown


class Names(NamedTuple):
    """What policies, figures and fields are called."""

    labels: Mapping[str, str] = {}  # by a name in lower case
    versus: str = ""  # the reference setting

    def of(self, name: str) -> str:
        return self.labels.get(name.lower(), name)

    def policy(self, row: Row) -> str:
        return self.labels.get(row["policy"].lower()) or policy_label(row)

    def figure(self, key: str) -> str:
        return self.labels.get(key.lower()) or title_of(key)

    def setting(self, values: Mapping[str, Any]) -> str:
        names = [value for name, value in values.items() if isinstance(value, str) and name not in _FIELDS]
        if len(names) == len(values):  # of presets or tables, which say it all
            return ", ".join(names)
        return ", ".join(f"{self.of(name)} = {as_written(value)}" for name, value in values.items())


def as_written(value: Any) -> str:
    """A field's value, without the decimal point that a whole number may have been given."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def default_keys(task: type[Task], scenario: Scenario, metrics: Iterable[str], rows: Sequence[Row]) -> list[str]:
    """The task's headline figure with its differences, its other key figures, and the user's own metrics."""
    headline, *others = task.tally_class.key_figures(scenario)
    differences = [headline + DIFF] * (len(rows) > 1) + [headline + VERSUS] * (headline + VERSUS in rows[0])
    measured = [key for key in others if any(row.get(key) for row in rows)]
    return list(dict.fromkeys([headline, *differences, *measured, *metrics]))


def sheets(settings: Sequence[Shown], names: Names) -> list[Sheet]:
    """Settings that begin with the same policy are rows, with their policies side by side. A lone one has a sheet."""
    groups: dict[str, list[Shown]] = {}
    for setting in settings:
        groups.setdefault(names.policy(setting.rows[0]), []).append(setting)
    return [sheet for group in groups.values() for sheet in _of_group(group, names)]


def _of_group(settings: Sequence[Shown], names: Names) -> list[Sheet]:
    if len(settings) == 1:
        return [_of_setting(settings[0], names)]
    policies = list(dict.fromkeys(names.policy(row) for setting in settings for row in setting.rows))
    keys = list(dict.fromkeys(key for setting in settings for key in setting.keys))
    first = settings[0].rows[0]
    if len(policies) == 1:
        columns = [_column(_heading(key, first, names), key, [one.rows[0] for one in settings]) for key in keys]
        return [_by_setting(names.policy(first), settings, columns, names)]
    known = {key for setting in settings for row in setting.rows for key in row}
    by_sheet: dict[str, list[str]] = {}
    for key in keys:
        stands_alone = len(policies) > _MOST_WITH_DIFFERENCES or key.endswith(VERSUS)
        by_sheet.setdefault(key if stands_alone else base_of(key, known), []).append(key)
    return [_side_by_side(base_of(own[0], known), own, policies, settings, names) for own in by_sheet.values()]


def _of_setting(setting: Shown, names: Names) -> Sheet:
    first = setting.rows[0]
    columns = [["Policy", *map(names.policy, setting.rows)]]
    for key in setting.keys:
        is_own = _is_difference(key, DIFF, first)
        rows = [{} if is_own else first, *setting.rows[1:]]
        columns.append(_column(_heading(key, first, names, follows=setting.keys), key, rows))
    return _sheet(names.setting(setting.values), columns, 1)


def _side_by_side(figure: str, keys: list[str], policies: list[str], settings: Sequence[Shown], names: Names) -> Sheet:
    by_policy = [{names.policy(row): row for row in setting.rows} for setting in settings]
    title = names.figure(figure)
    columns = []
    for key in keys:
        ending = key.removeprefix(figure)
        against = {DIFF: f" vs {policies[0]}", VERSUS: f" vs {names.versus}"}.get(ending, "")
        if len(keys) == 1:
            title += against
            against = ""
        places = range(ending == DIFF, len(policies))
        rows = [own.get(policies[place], {}) for place in places for own in by_policy]
        _, *cells = _column("", key, rows)  # so that all policies have the same digits
        for count, place in enumerate(places):
            columns.append([policies[place] + against, *cells[count * len(settings) :][: len(settings)]])
    return _by_setting(title, settings, [one for one in columns if any(one[1:])], names)


def _by_setting(title: str, settings: Sequence[Shown], columns: list[list[str]], names: Names) -> Sheet:
    fields = [[names.of(name), *(as_written(one.values[name]) for one in settings)] for name in settings[0].values]
    return _sheet(title, [*fields, *columns], len(fields))


def _sheet(title: str, columns: Sequence[Sequence[str]], names: int) -> Sheet:
    header, *rows = map(list, zip(*columns, strict=True))
    return Sheet(title, header, rows, names)


def _is_difference(key: str, ending: str, row: Row) -> bool:
    return key.endswith(ending) and base_of(key, row) != key


def _heading(key: str, first: Row, names: Names, follows: Sequence[str] = ()) -> str:
    """A difference that ``follows`` its figure need not name it again."""
    figure = base_of(key, first)
    if figure == key or key.lower() in names.labels:
        return names.figure(key)
    against = f"vs {names.policy(first) if key.endswith(DIFF) else names.versus}"
    is_next = key in follows[1:] and base_of(follows[follows.index(key) - 1], first) == figure
    return against if is_next else f"{names.figure(figure)} {against}"


def _column(heading: str, key: str, rows: Sequence[Row]) -> list[str]:
    """A cell is empty where a row lacks the entry, and a dash where it could not be measured."""
    if any(isinstance(row.get(key), str) for row in rows):
        return [heading, *(str(row.get(key, "")) for row in rows)]
    figure = next((base_of(key, row) for row in rows if key in row), key)
    estimates = [estimate(row, key, scale_of(figure)) for row in rows]
    form = enough_digits(estimates)
    sign = "+" * (figure != key)
    cells = []
    for row, (mean, half) in zip(rows, estimates, strict=True):
        if mean is None:
            cells.append("-" * (key in row))
        else:
            cells.append(plain_number(mean, sign + form) + f" ± {half:{form}}" * (half > 0))
    return [heading, *cells]
