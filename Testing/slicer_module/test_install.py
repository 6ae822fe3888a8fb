"""The installer, with real pip and wheels made here. No index is ever asked."""

import os
import zipfile

import pytest

from density_matching._values.errors import Cancelled, InputError
from density_matching._values.progress import ignore_progress
from DensityMatchingLib.job.queue import job_queue
from DensityMatchingLib.worker.jobs import backends, install


@pytest.fixture
def prefix(tmp_path, monkeypatch):
    """Where pip installs to. It finds only `quick` and a NumPy that is not ours; quick 2 needs that NumPy."""
    wheels = tmp_path / "wheels"
    wheels.mkdir()
    for name, version, needs in (("quick", "1", "numpy"), ("quick", "2", "numpy>=99"), ("numpy", "99", "")):
        with zipfile.ZipFile(wheels / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
            info = f"{name}-{version}.dist-info"
            metadata = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
            wheel.writestr(f"{info}/METADATA", metadata + (f"Requires-Dist: {needs}\n" if needs else ""))
            wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
            wheel.writestr(f"{info}/RECORD", "")
            wheel.writestr(f"{name}_{version}.py", "")
    settings = {"NO_INDEX": "1", "FIND_LINKS": wheels, "PREFIX": tmp_path / "prefix", "CONFIG_FILE": os.devnull}
    # Were the guard to fail, pip must not be able to remove the real NumPy.
    monkeypatch.setattr(install, "_run_pip", _refusing_numpy(install._run_pip))
    for name, value in settings.items():
        monkeypatch.setenv(f"PIP_{name}", str(value))
    return tmp_path / "prefix"


def _refusing_numpy(run_pip):
    def run(arguments, *others):
        assert not any("numpy-99" in argument for argument in arguments), "NumPy would have been replaced"
        assert not any(os.path.isabs(argument) for argument in arguments), "the launcher may garble it"  # noqa: PTH117
        run_pip(arguments, *others)

    return run


def installed(prefix):
    return [path.name for path in prefix.rglob("*.py")]


def test_it_asks_first_then_installs_the_version_that_fits_with_the_window_alive(application, prefix, user):
    user.wait()
    job_queue().stop_worker()  # the next one inherits pip's settings
    section = user.panel.speed
    assert "numpy: ready" in user["backends"].text
    section._show({"backends": [], "offers": [{"title": "Quick", "benefit": "flies", "requirement": "quick<2"}]})
    assert user["install"].text == "Install Quick…"
    user.click("install")
    user.wait()
    assert "Download Quick" in application.questions[0]
    assert installed(prefix) == []

    application.answer = True
    user.click("install")
    assert user["install"].text == "Cancel"
    user.wait()
    assert installed(prefix) == ["quick_1.py"]
    assert user["install_status"].text == "Installed quick==1."
    job_queue().stop_worker()


def test_it_takes_an_older_version_rather_than_replace_numpy(prefix):
    assert install.install(ignore_progress, "quick") == ["quick==1"]
    assert installed(prefix) == ["quick_1.py"]


def test_it_refuses_what_needs_another_numpy(prefix):
    with pytest.raises(InputError, match="could not be installed beside"):
        install.install(ignore_progress, "quick>=2")
    assert installed(prefix) == []


def test_it_refuses_even_if_numpy_could_not_be_pinned(prefix, monkeypatch):
    monkeypatch.setattr(install, "_protected_versions", dict)
    with pytest.raises(InputError, match="would replace Slicer's numpy"):
        install.install(ignore_progress, "quick>=2")


def test_cancelling_installs_nothing(prefix):
    def cancel(progress):
        raise Cancelled

    with pytest.raises(Cancelled):
        install.install(cancel, "quick")
    assert installed(prefix) == []


def test_it_takes_several_requirements_together(prefix):
    assert install.install(ignore_progress, "quick==1.* numpy") == ["quick==1"]


@pytest.mark.parametrize(("machine", "offer"), [("x86_64", "llvmlite>=0.44,<0.46"), ("arm64", "llvmlite>=0.44")])
def test_a_mac_is_offered_the_llvmlite_that_has_a_wheel_for_it(monkeypatch, machine, offer):
    monkeypatch.setattr(backends.platform, "system", lambda: "Darwin")
    monkeypatch.setattr(backends.platform, "machine", lambda: machine)
    assert backends._llvmlite() == offer
