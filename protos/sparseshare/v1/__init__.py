"""The gRPC interface: generated messages and stubs, and the transport settings that both ends share."""
