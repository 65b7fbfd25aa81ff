"""Machine code for CasADi functions, made in the process by LLVM."""
