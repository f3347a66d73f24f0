//! Waiting for a file to reach the disk, which R has no function for.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::PathBuf;

#[cfg(unix)]
fn path_of(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

#[cfg(not(unix))]
fn path_of(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}

/// The path is in the system's own encoding, or in UTF-8 on Windows.
pub fn sync(path: &[u8]) -> io::Result<()> {
    let path = path_of(path);
    if path.is_dir() {
        // Windows and some network file systems cannot open or sync a folder.
        return File::open(path).and_then(|folder| folder.sync_all()).or(Ok(()));
    }
    // Windows syncs only a file that is open for writing.
    match OpenOptions::new().write(true).open(path)?.sync_all() {
        Err(error) if is_unsupported(&error) => Ok(()),
        result => result,
    }
}

fn is_unsupported(error: &io::Error) -> bool {
    // ENOTTY and ENOTSUP, which macOS gives for its full sync on a network share.
    let on_share = cfg!(target_os = "macos") && matches!(error.raw_os_error(), Some(25 | 45));
    on_share || matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::InvalidInput)
}
