"""The gRPC interface: generated messages and stubs, and the plumbing that both ends need."""
