"""Finding, starting and stopping the program."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import xsweep
from xsweep import _program


def fake(folder, body):
    path = Path(folder, "xsweep").absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


def as_module(*arguments, python=sys.executable, **variables):
    command, env = [python, "-m", "xsweep", *arguments], {**os.environ, **variables}
    return subprocess.run(command, env=env, capture_output=True, text=True)


def test_the_module_is_typed():
    assert Path(xsweep.__file__).with_name("py.typed").is_file()


def test_its_own_program_comes_before_the_one_on_the_path(monkeypatch):
    monkeypatch.setenv("PATH", str(fake("other", "exit 1").parent))
    assert xsweep.sim("crossbar_drain", ports=2)[0]["ports"] == 2


@pytest.mark.parametrize(
    ("site", "scripts"),
    [("user/lib/python3/site-packages", "user/bin"), ("target", "target/bin"), ("bare", "path")],
)
def test_the_program_is_found_in_other_layouts(site, scripts):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "empty"], check=True)
    shutil.copytree(Path(xsweep.__file__).parent, Path(site, "xsweep"))
    setting = {"python": "empty/bin/python", "PYTHONPATH": site, "PATH": os.path.abspath("path")}
    assert as_module(**setting).stderr.startswith("error: the xsweep program is neither in")
    fake(scripts, "echo found")
    assert as_module(**setting).stdout == "found\n"


def test_python_m_is_the_program():
    assert as_module("sim", "crossbar-drain", "--ports", "2").stdout.startswith("ports,")
    assert as_module("sim", "crossbar-drain", "--ports", "0").returncode == 2


def test_the_program_is_told_of_this_python_unless_another_is_chosen(monkeypatch):
    show = 'echo "n,python"; echo "1,$XSWEEP_PYTHON"'
    assert xsweep.sim("command", run=["sh", "-c", show])[0]["python"] == sys.executable
    assert sys.executable in as_module("sim", "command", "--run", f"sh -c '{show}'").stdout
    monkeypatch.setenv("XSWEEP_PYTHON", "pypy3")
    assert xsweep.sim("command", run=["sh", "-c", show])[0]["python"] == "pypy3"


@pytest.mark.parametrize(
    ("body", "message"), [("kill -9 $$", "ended by signal 9"), ("exit 7", "exited with status 7")]
)
def test_a_silent_end_is_explained(monkeypatch, body, message):
    monkeypatch.setattr(_program, "find", lambda: str(fake("bin", body)))
    with pytest.raises(xsweep.Error, match=message):
        xsweep.sim("crossbar_drain")


@pytest.mark.parametrize("send", [os.killpg, os.kill], ids=["terminal", "python alone"])
def test_ctrl_c_stops_the_sweep_and_keeps_its_work(send):
    call = "if [ {n} = 2 ]; then echo $$ > pid; exec sleep 60; fi; echo y: {n}"
    Path("slow.toml").write_text(f'[command]\nrun = ["sh", "-c", "{call}"]\nn = [1, 2]\n')
    # A shell's background job would inherit an ignored SIGINT.
    script = (
        "import signal, xsweep; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "xsweep.run('slow.toml', threads=1)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as python:
        pid, deadline = Path("pid"), time.monotonic() + 30
        while not (pid.exists() and pid.read_text()):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        send(python.pid, signal.SIGINT)
        notes = python.communicate(timeout=30)[1]
    assert "stopped" in notes.split("Traceback")[0]
    assert notes.endswith("KeyboardInterrupt\n")
    assert not Path("/proc", pid.read_text().strip()).exists()
    assert [row["y"] for row in xsweep.results("slow.toml", check=False)] == [1]
