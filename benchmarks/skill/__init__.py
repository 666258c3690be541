"""How believable the alerts are: `python -m benchmarks.skill`, or with some of: chance, power, real."""
