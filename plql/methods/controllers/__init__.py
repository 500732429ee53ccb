"""What acts on a learned model: each vehicle's choice of probes and beams."""
