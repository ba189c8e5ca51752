"""What every layer uses: arrays, safe files, progress, checked parsing, threads and wording."""
