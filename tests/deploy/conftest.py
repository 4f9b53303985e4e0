"""The image under test, and stacks that run it."""

import os

import pytest

from deploy.stack import Stack


@pytest.fixture
def image():
    if "DEPLOY_IMAGE" not in os.environ:
        pytest.fail("run these tests with `make test-deploy`, which builds the image")
    return os.environ["DEPLOY_IMAGE"]


@pytest.fixture
def start(request, image, tmp_path):
    """Brings up a compose file, and removes all that it has made when the test ends."""

    def start(kind, published=False):
        stack = Stack(kind, image, tmp_path, published)
        request.addfinalizer(stack.close)
        stack.up()
        return stack

    return start
