"""The examples for those who work on Ochre."""

import re
import subprocess

import differential
from differential import comparison
from harness import OK
from harness.programs import ROOT
from recipes.manual import Recipe, everything, runs

BLACK_BOX_TEST = Recipe("testing.md", "Black-box tests", 2)
FAMILY = Recipe("testing.md", "The differential test")


@runs(BLACK_BOX_TEST)
def test_the_example_of_a_test_passes(servers):
    names = {"OK": OK}
    exec(BLACK_BOX_TEST.text(), names)
    [test] = [value for name, value in names.items() if name.startswith("test_")]
    test(servers)


@runs(FAMILY)
def test_the_example_of_a_family_is_one():
    names = vars(comparison) | vars(differential)
    exec(FAMILY.text(), names)
    assert isinstance(names["FAMILY"], differential.Family)


def test_every_target_of_make_that_a_block_names_exists():
    targets = set(re.findall(r"(?:^|=\S+ )make ([\w-]+)", "\n".join(everything().values()), re.M))
    assert {"run", "up-standalone"} <= targets
    subprocess.run(["make", "--dry-run", *targets], cwd=ROOT, check=True, capture_output=True)
