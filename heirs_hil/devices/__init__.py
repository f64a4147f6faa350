"""The abstract devices and their back-ends. Users import the abstract classes from `heirs_hil`."""
