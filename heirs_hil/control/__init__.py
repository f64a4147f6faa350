"""The closed loop, on the abstract devices alone. Users import `Controller` from `heirs_hil`."""
