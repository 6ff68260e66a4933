"""From an emitter to machine code in memory, by way of LLVM or of the disk cache."""
