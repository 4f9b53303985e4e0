//! RDB and AOF formats and files.
