"""From a gravimeter's readings to anomalies."""
