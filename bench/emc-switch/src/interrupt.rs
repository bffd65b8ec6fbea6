//! Lets long operations end early, so that their destructors clean up.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

/// A signal handler stores its signal's number here.
pub static SIGNAL: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// The signal that asked the process to end, if one has.
#[must_use]
pub fn signal() -> Option<usize> {
    Some(SIGNAL.load(Ordering::Relaxed)).filter(|&signal| signal != 0)
}

/// Fails if the process has been asked to end.
pub fn check() -> Result<()> {
    ensure!(signal().is_none(), "interrupted");
    Ok(())
}

/// Sleeps for a short `duration`, and then [`check`]s.
pub fn sleep(duration: Duration) -> Result<()> {
    thread::sleep(duration);
    check()
}
