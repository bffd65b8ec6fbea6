//! Work that would hold up a forwarding thread.

use std::fmt;

/// Building or freeing a table, which any thread may do for a cache.
///
/// The cache goes on as it is until the chore has run. It may be dropped first.
#[must_use = "a cache cannot resize unless its chores run"]
pub struct Chore(Box<dyn FnOnce() + Send>);

impl Chore {
    pub(crate) fn new(work: impl FnOnce() + Send + 'static) -> Self {
        Self(Box::new(work))
    }

    /// Does the work, which can take a tenth of a second.
    pub fn run(self) {
        (self.0)();
    }
}

impl fmt::Debug for Chore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chore").finish_non_exhaustive()
    }
}
