import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def nlmpi_command(capsys):
    """The command, run in this process. Returns what it printed."""
    import signal

    from nlmpi.cli.main import main
    from nlmpi.cli.signals import STOP_SIGNALS

    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}

    def run(*words, status=0):
        found = main([str(word) for word in words])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
