"""Planning within the limits of gateways, feeder links and lasers."""
