"""aiomqtt cannot give up a frozen broker's socket. The paho client inside it can."""

import aiomqtt
import paho.mqtt.client


def paho_client(client: aiomqtt.Client) -> paho.mqtt.client.Client:
    return client._client
