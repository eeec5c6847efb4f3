"""A key in a message can be typed as it stands, in a shell and in Python."""

import shlex
import threading

import pandas as pd
import pytest

from metasrm_runner import Advisor, ConfigError
from metasrm_runner.core.spelling import key, keys_as_keywords, setting
from tests.support import write
from tests.tables.opening import opened

TITLES = ["week", "the week", "it's", 'a "b", c', "12", "true", "null", "Woche (KW), 2", "t [s]"]


@pytest.mark.parametrize("title", TITLES)
def test_a_setting_means_the_same_in_a_shell_and_in_python(title):
    values = {"task_column": title, "arm_column": ["arm", "dose, mg"], "minimize": True}
    with keys_as_keywords():
        assert eval(f"dict({setting(**values)})") == values

    quoted = title.replace('"', '""')
    write("t.csv", f'"{quoted}",arm,"dose, mg",reward\nx,a,1,3\nx,b,1,4\n')
    env = opened("t.csv", *shlex.split(setting(**values)))
    assert env.provenance.task_names == ("x",)
    assert env.provenance.arm_names == ("a / 1", "b / 1")
    assert env.measurements.rewards.tolist() == [-3, -4]


def test_keywords_hold_only_inside_their_block_and_their_thread():
    in_another_thread = []
    with keys_as_keywords():
        assert (key("where"), key("path")) == ("where", "history")
        thread = threading.Thread(target=lambda: in_another_thread.append(key("where")))
        thread.start()
        thread.join()
    assert in_another_thread == ["env.where"]
    assert (key("where"), key("path")) == ("env.where", "env.path")


def test_a_column_that_is_named_like_a_key_keeps_its_name_in_an_error():
    table = pd.DataFrame({"env.noise_sd": "t", "arm": ["a", "b"], "reward": [1.5, 2]})
    with pytest.raises(ConfigError, match=r"(?s)no column .noise_sd.* env\.noise_sd\b"):
        Advisor(table, task_column="noise_sd")


def test_an_arm_that_is_named_like_a_setting_keeps_its_name_in_a_note():
    table = pd.DataFrame({"task": "t", "arm": ["env.layout=wide", "env.where"], "reward": [1.5, 2]})
    assert "env.layout=wide, env.where" in "\n".join(Advisor(table).notes)
