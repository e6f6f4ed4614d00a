import asyncio

from unslip.daemon.sinks.mqtt.client import Client


async def test_a_connection_that_ends_just_after_a_publish_leaves_nothing_in_the_event_loop(broker):
    loop, errors = asyncio.get_running_loop(), []
    loop.set_exception_handler(lambda _, context: errors.append(context["message"]))
    client = await Client("127.0.0.1", broker.port).__aenter__()
    client._client.publish("unslip/rover/epoch", b"{}")
    client.abort()
    await asyncio.sleep(0)  # one turn, in which the deferred callbacks run
    assert errors == []
