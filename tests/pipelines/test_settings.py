from pathlib import Path

import pytest

from pipelines.settings import Settings, load_settings
from state.clock import SECOND
from state.errors import WavecrestError
from transforms.options import Span

ROOT = Path(__file__).parents[2]


def load(tmp_path, text, **overrides):
    (tmp_path / "settings.yaml").write_text(text)
    return load_settings(tmp_path / "settings.yaml", overrides)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("horizn: 3", "did you mean `horizon`?"),
        ("rules: [{match: a, minimun: 0}]", "`rules[0].minimun` is not a setting: did you mean `minimum`?"),
        ("read: {timezon: UTC}", "did you mean `timezone`?"),
        ("horizon: -1", "`horizon` is -1"),
        ("step: soon", 'such as "5m"'),
        ("time_zone: Mars/Olympus", "name of a time zone"),
        ("rules: [{match: a, minimum: 2, maximum: 1}]", "the minimum is above the maximum"),
        ("rules: [{minimum: 2}]", "`rules[0].match` is missing"),
        ("groups:\n  a: *_temp", "put patterns in quotes"),
        ("- horizon", "`key: value` lines"),
    ],
)
def test_a_fault_is_named_with_its_mend(tmp_path, text, words):
    with pytest.raises(WavecrestError) as caught:
        load(tmp_path, text)
    assert words in str(caught.value)


def test_options_override_the_file_only_where_they_are_given(tmp_path):
    settings = load(tmp_path, "horizon: 3\nindependent: true\ngroups:", horizon=5, independent=None)
    assert (settings.horizon, settings.independent, settings.groups) == (5, True, {})


def test_later_rules_override_earlier_ones_key_by_key(tmp_path):
    text = """
    rules:
      - {match: "*", minimum: 0, direction: up, muted: [{start: 1, end: 2}]}
      - {match: ["flow [l/s]", "t_*"], minimum: -40, step: 1m30s, muted: [{start: 5, end: 6}]}
    """
    settings = load(tmp_path, text)
    rules = settings.stage_options().rules_of("flow [l/s]")
    assert (rules.minimum, rules.direction, rules.muted) == (-40, "up", ((1, 2), (5, 6)))
    assert settings.stage_options().rules_of("other").minimum == 0
    assert [settings.collate_options().step_of(name) for name in ("t_1", "other")] == [
        Span(90 * SECOND),
        None,
    ]


def test_either_setting_of_the_zone_stands_in_for_the_other(tmp_path):
    for text in ("time_zone: Asia/Tokyo", "read: {timezone: Asia/Tokyo}"):
        settings = load(tmp_path, text)
        assert settings.time_zone == settings.read.timezone == "Asia/Tokyo"
    settings = load(tmp_path, "time_zone: Asia/Tokyo\nread: {timezone: UTC}")
    assert (settings.time_zone, settings.read.timezone) == ("Asia/Tokyo", "UTC")


def test_the_file_of_defaults_holds_the_defaults():
    assert load_settings(ROOT / "configs" / "default.yaml") == Settings()


def test_every_setting_is_in_the_manual():
    manual = (ROOT / "docs" / "settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}`" not in manual] == []
