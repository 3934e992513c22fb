"""The SimPy model of a day: taxis, stations, the dispatcher and the controller."""
