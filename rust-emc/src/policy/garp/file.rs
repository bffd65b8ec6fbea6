//! Policy files: the only files that this library reads. They are a subset of
//! TOML.
//!
//! ```text
//! version = 1
//! insert = 2
//! update = [0, 0, 1, 1]
//! small-below = 360    # optional, like the next
//! large-above = 1000
//! ```

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::vector::Vector;
use crate::policy::parts::lines::MAX_WAYS;

const VERSION: u32 = 1;
const MAX_BYTES: u64 = 64 << 10;
const KEYS: [&str; 5] = ["version", "insert", "update", "small-below", "large-above"];

pub fn read(path: &Path) -> Result<Vector, String> {
    let cause = |error: std::io::Error| error.to_string();
    // Opening a FIFO would otherwise block the switch's main thread.
    let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
    let file = File::options()
        .read(true)
        .custom_flags(flags)
        .open(path)
        .map_err(cause)?;
    if !file.metadata().map_err(cause)?.is_file() {
        return Err("not a regular file".to_owned());
    }
    let mut bytes = Vec::new();
    if file
        .take(MAX_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(cause)? as u64
        > MAX_BYTES
    {
        return Err(format!("longer than {MAX_BYTES} bytes"));
    }
    parse(&decode(&bytes))
}

/// Only comments can hold anything but ASCII, so a wrong guess does no harm.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = rest.chunks_exact(2).filter_map(|pair| pair.try_into().ok());
        String::from_utf16_lossy(&units.map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// One `key = value`, which in brackets may run over several lines.
struct Field {
    line: usize,
    key: String,
    value: String,
}

impl Field {
    fn error(&self, problem: &str) -> String {
        format!("line {}: {} {problem}", self.line, self.key)
    }

    fn number(&self) -> Result<u32, String> {
        self.value
            .parse()
            .map_err(|_| self.error("must be a whole number"))
    }

    fn list(&self) -> Result<Vec<u32>, String> {
        let items = self
            .value
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'));
        let items = items.map(|items| items.trim().trim_end_matches(',').split(','));
        items
            .and_then(|items| items.map(|item| item.trim().parse().ok()).collect())
            .ok_or_else(|| self.error("must be a list of whole numbers, such as [0, 0, 1]"))
    }
}

fn fields(text: &str) -> Result<Vec<Field>, String> {
    let mut fields = Vec::<Field>::new();
    for (content, line) in text.lines().zip(1..) {
        let content = content.split('#').next().unwrap_or_default().trim();
        match (fields.last_mut(), content.split_once('=')) {
            _ if content.is_empty() => {}
            (_, Some((key, value))) => fields.push(Field {
                line,
                key: key.trim().to_owned(),
                value: value.trim().to_owned(),
            }),
            (Some(open), None) if open.value.starts_with('[') && !open.value.ends_with(']') => {
                open.value.extend([" ", content]);
            }
            _ => return Err(format!("line {line}: expected key = value")),
        }
    }
    Ok(fields)
}

fn parse(text: &str) -> Result<Vector, String> {
    let fields = fields(text)?;
    let optional = |key: &str| fields.iter().find(|field| field.key == key);
    let required = |key: &str| optional(key).ok_or_else(|| format!("{key} is missing"));

    // First, because a later version may have other keys.
    let version = required("version")?;
    if version.number()? != VERSION {
        return Err(version.error(&format!(
            "must be {VERSION}; is the file from a newer release?"
        )));
    }
    for field in &fields {
        if !KEYS.contains(&field.key.as_str()) {
            return Err(format!(
                "line {}: the keys are {}",
                field.line,
                KEYS.join(", ")
            ));
        } else if optional(&field.key).is_some_and(|first| first.line != field.line) {
            return Err(field.error("is given twice"));
        }
    }

    let (insert, update) = (required("insert")?, required("update")?);
    let targets = update.list()?;
    let ways = u32::try_from(targets.len()).unwrap_or(u32::MAX);
    if !(2..=MAX_WAYS).contains(&ways) {
        return Err(update.error(&format!("must have from 2 to {MAX_WAYS} positions")));
    }
    if let Some((target, position)) = targets.iter().zip(0..).find(|&(&to, from)| to > from) {
        return Err(update.error(&format!(
            "demotes a hit from position {position} to {target}"
        )));
    }
    if insert.number()? >= ways {
        return Err(insert.error(&format!("must be below {ways}, the length of update")));
    }

    let target = |position: u32| targets.get(position as usize).copied().unwrap_or(0);
    let mut vector = Vector::new(ways, insert.number()?, target);
    vector.small_below = optional("small-below").map_or(Ok(vector.small_below), Field::number)?;
    vector.large_above = optional("large-above").map_or(Ok(vector.large_above), Field::number)?;
    Ok(vector)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_reads_however_it_was_saved() {
        let text =
            "# é\nversion = 1\ninsert=2\nupdate = [0, 0,  # head\n  1, 1,\n]\nlarge-above = 900\n";
        let expected = Vector {
            large_above: 900,
            ..Vector::new(4, 2, |position| position / 2)
        };
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [
            text.as_bytes().to_vec(),
            text.replace('\n', "\r").into_bytes(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            windows.into_bytes(),
        ] {
            assert_eq!(parse(&decode(&bytes)), Ok(expected));
        }
    }

    #[test]
    fn errors_name_their_line() {
        for (text, cause) in [
            ("", "version is missing"),
            ("version = 2\nnew = 1", "line 1: version must be 1"),
            ("version = 1\ninsert 1", "line 2: expected key = value"),
            (
                "version = 1\nways = 1",
                "line 2: the keys are version, insert",
            ),
            ("version = 1\nversion = 1", "line 2: version is given twice"),
            ("version = 1\ninsert = 0", "update is missing"),
            (
                "version = 1\ninsert = 0\nupdate = [0, 0",
                "line 3: update must be a list",
            ),
            (
                "version = 1\ninsert = 0\nupdate = [0\n0]",
                "line 3: update must be a list",
            ),
            (
                "version = 1\ninsert = 0\nupdate = [0]",
                "must have from 2 to 64 positions",
            ),
            (
                "version = 1\ninsert = 0\nupdate = [0, 2, 0]",
                "from position 1 to 2",
            ),
            (
                "version = 1\ninsert = 2\nupdate = [0, 0]",
                "line 2: insert must be below 2",
            ),
        ] {
            let message = parse(text).unwrap_err();
            assert!(message.contains(cause), "{text:?} gave {message}");
        }
    }

    #[test]
    fn only_regular_files_are_read() {
        assert_eq!(
            read(Path::new("/dev/null")).unwrap_err(),
            "not a regular file"
        );
        let this_program = std::env::current_exe().unwrap();
        assert_eq!(read(&this_program).unwrap_err(), "longer than 65536 bytes");
    }
}
