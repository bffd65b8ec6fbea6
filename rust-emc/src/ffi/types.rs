//! The plain data that crosses the C ABI.

use std::ffi::c_char;

use crate::{Cache, Design, Setting, Stats};

/// How a call ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
#[non_exhaustive]
pub enum Status {
    /// It worked.
    Ok = 0,
    /// A pointer that may not be null was.
    NullPointer = 1,
    /// The text is not a valid cache spec.
    BadSpec = 2,
    /// The system refused memory.
    NoMemory = 3,
    /// A handle was 0 or above `RUST_EMC_MAX_HANDLE`.
    BadHandle = 4,
    /// An index was past the end.
    NotFound = 5,
    /// A bug in the library. The objects involved can still be used or freed.
    Panic = 6,
}

/// Borrowed UTF-8 text, without a terminating null.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Str {
    /// The first byte.
    pub data: *const c_char,
    /// The number of bytes.
    pub len: usize,
}

impl From<&str> for Str {
    fn from(text: &str) -> Self {
        Self {
            data: text.as_ptr().cast(),
            len: text.len(),
        }
    }
}

/// Why a call failed. Wherever one is asked for, null will do.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct ErrorText {
    /// Null-terminated UTF-8, cut short if need be.
    pub message: [c_char; 512],
}

impl From<&str> for ErrorText {
    fn from(text: &str) -> Self {
        let mut message = [0; 512];
        let end = (0..message.len()).rfind(|&end| text.is_char_boundary(end));
        for (to, from) in message.iter_mut().zip(text.bytes()).take(end.unwrap_or(0)) {
            *to = c_char::from_ne_bytes([from]);
        }
        Self { message }
    }
}

/// A cache that a spec can name. The texts are static.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct DesignInfo {
    /// The name that selects it.
    pub name: Str,
    /// What it is, in one line.
    pub summary: Str,
}

impl From<&Design> for DesignInfo {
    fn from(design: &Design) -> Self {
        Self {
            name: design.name.into(),
            summary: design.summary.into(),
        }
    }
}

/// A key of a spec. The texts are static.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct SettingInfo {
    /// The text before `=`.
    pub key: Str,
    /// The value used when the key is left out.
    pub default_value: Str,
    /// What it sets, in one line.
    pub help: Str,
}

impl From<&Setting> for SettingInfo {
    fn from(setting: &Setting) -> Self {
        Self {
            key: setting.key.into(),
            default_value: setting.default.into(),
            help: setting.help.into(),
        }
    }
}

/// The facts about a cache that never change.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct CacheInfo {
    /// The instruction set in use. The text is static.
    pub isa: Str,
    /// The most entries it can hold.
    pub capacity: u64,
    /// The size of its tables.
    pub bytes: u64,
    /// Whether lookups and inserts need their `packets`.
    pub wants_packets: bool,
}

impl From<&Cache> for CacheInfo {
    fn from(cache: &Cache) -> Self {
        Self {
            isa: cache.isa().name().into(),
            capacity: cache.capacity() as u64,
            bytes: cache.bytes() as u64,
            wants_packets: cache.wants_packets(),
        }
    }
}

/// A cache's counters. Hits are the caller's to count, after verifying them.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct CacheStats {
    /// Entries in use.
    pub occupancy: u64,
    /// Entries written, including those that only changed their handle.
    pub inserts: u64,
    /// Entries that made way for another key, or timed out.
    pub evictions: u64,
}

impl From<Stats> for CacheStats {
    fn from(stats: Stats) -> Self {
        Self {
            occupancy: stats.occupancy,
            inserts: stats.inserts,
            evictions: stats.evictions,
        }
    }
}
