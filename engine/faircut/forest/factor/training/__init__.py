"""Growing, tuning and calibrating a factor model. A service never imports this."""
