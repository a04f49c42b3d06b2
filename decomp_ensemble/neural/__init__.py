"""Networks, their training on Lightning, hardware, and inference without torch. It knows nothing of traffic."""
