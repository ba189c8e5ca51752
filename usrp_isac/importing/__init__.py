"""Making a capture from another tool's recording, given the samples or symbols that were sent.

`importer.import_recording` runs these steps:

| step | modules |
|---|---|
| open both files | `formats/`, `inputs` |
| measure their levels, and demodulate what was sent | `levels`, `sent`, `prefixes` |
| find the sent signal in the recording | `search`, `alignment` |
| place each frame, on either side of any gaps | `matching`, `placement` |
| estimate the offsets between two radios' clocks | `path_tracking`, `clock_fit` |
| check that the frames hold the sent signal | `validation`, `dropouts`, `correlation` |
| choose the FFT window | `advance` |
| if the files do not match, find out why | `diagnosis`, `datatypes` |

A sample has two numbers, as in SigMF. Its *position* counts the samples in the file. Its *global
index* counts those in the radio's stream, including any that were lost in a gap.
"""
