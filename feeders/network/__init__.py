"""The radial network and its AC power flow."""
