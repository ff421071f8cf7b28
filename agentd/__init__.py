"""Fit one model, or share one resource, across edge devices with no server."""
