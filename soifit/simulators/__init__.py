"""Running ngspice and VACASK, each as a process of its own, on a copy of the exported files."""
