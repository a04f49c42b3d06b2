"""Training any network with Lightning: one module, samplers, devices, several processes, checkpoints and tuning."""
