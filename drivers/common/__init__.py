"""What every layer needs and no device owns: units, users' files, and the kernel compiler."""
