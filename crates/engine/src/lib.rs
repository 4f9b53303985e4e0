//! Commands, dispatch and client state.
