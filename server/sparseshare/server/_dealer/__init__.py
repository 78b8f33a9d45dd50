"""The dealer, which encodes and decodes for clients in any language."""
