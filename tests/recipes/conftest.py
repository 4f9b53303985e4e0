"""A test that takes `site` runs in the sandbox. Files that other fixtures made are not there."""

import inspect

import pytest

from recipes import manual
from recipes.machines import Site
from recipes.sandbox import passes_in_sandbox


@pytest.fixture
def site():
    return Site()


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    test, given = pyfuncitem.obj, pyfuncitem.funcargs

    def call():
        manual.was_read.clear()
        test(**{name: given[name] for name in inspect.signature(test).parameters})
        assert manual.run_by(test) <= manual.was_read, "the test names a recipe that it did not run"

    def call_on_site():
        with given["site"] as site:
            site.open()
            call()

    if "site" not in given:
        call()
    elif not passes_in_sandbox(call_on_site):
        pytest.fail("it failed in the sandbox; see its standard error", pytrace=False)
    return True
