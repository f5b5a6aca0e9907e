import os

# Before numpy loads: as in the commands, one BLAS thread, since more only fight over the cores.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
