"""Times the backends beside other libraries: `gpufilter bench`, and the scripts in `bench/`."""
