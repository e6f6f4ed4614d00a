import asyncio
import socket

import aiomqtt

from unslip.daemon.runtime.broker import built_in_broker


async def test_a_client_gets_the_retained_messages_of_its_own_subscriptions_alone():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = listener.getsockname()
        async with built_in_broker(listener, ()), aiomqtt.Client(*address) as first, asyncio.timeout(60):
            await first.subscribe("#")
            for topic in ("other", "wanted"):
                await first.publish(topic, b"x", qos=1, retain=True)
                await anext(first.messages)
            async with aiomqtt.Client(*address) as second:
                await second.subscribe("wanted")
                message = await anext(second.messages)
    assert (message.topic.value, message.retain) == ("wanted", True)
