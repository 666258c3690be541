"""The science: arrays in, values out. Times are days since 1970 in UTC, lengths km, angles degrees."""
