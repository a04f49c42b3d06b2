"""Sifting on an NVIDIA GPU. It needs torch, so the decomposers import it only when they are given such a device."""
