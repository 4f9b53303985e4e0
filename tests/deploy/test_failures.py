"""What a long-lived client on the stack's network sees when containers stop, vanish and move."""

import pytest

from deploy.commands import docker
from deploy.topology import settle
from deploy.writer import Writer


def test_a_standalone_server_keeps_its_data_however_it_ends(start):
    stack = start("standalone")
    with Writer.beside(stack) as writer:
        writer.write()
        assert stack.stop("ochre") == 0
        assert "Ochre has shut down" in docker("logs", stack.container("ochre"))
        stack.start("ochre")
        writer.write()

        docker("kill", stack.container("ochre"))
        stack.start("ochre")
        writer.write()

        stack.down()
        assert not stack.container("ochre")
        stack.move({"ochre": stack.spare_address()})
        stack.up()
        assert writer.read() == writer.written


@pytest.mark.parametrize("kind", ["sentinel", "cluster"])
def test_the_client_recovers_and_the_data_is_there(start, kind):
    stack = start(kind)
    with Writer.beside(stack) as writer:

        def carry_on():
            writer.write()
            assert writer.read() == writer.written

        carry_on()

        print("A primary stops.")
        stopped = settle(stack)[0]
        assert stack.stop(stopped) == 0
        carry_on()
        stack.start(stopped)
        primaries = settle(stack)
        assert stopped not in primaries

        print("Another is cut off, and still holds itself to be one when it is back.")
        cut_off = primaries[-1]
        stack.disconnect(cut_off)
        carry_on()
        stack.reconnect(cut_off)
        primaries = settle(stack)
        assert cut_off not in primaries

        print("A primary, a replica and any first sentinel are made anew at new addresses.")
        moved = [primaries[0], cut_off, *stack.sentinels[:1]]
        stack.move({name: stack.spare_address() for name in moved})
        stack.up()
        settle(stack)
        carry_on()

        print("All go down, and come up at each other's addresses.")
        settle(stack)
        stack.down()
        first, *others = stack.addresses.values()
        stack.move(dict(zip(stack.addresses, [*others, first], strict=True)))
        stack.up()
        settle(stack)
        carry_on()
