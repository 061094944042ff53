//! Keeps the secret parts of URLs out of what users see.

use std::ops::Range;

/// A text with the user, the password and the query of each URL in it replaced by `…`.
pub fn without_secrets(text: &str) -> String {
    replace_secrets(text, |_| "…".into())
}

/// The same with a `*` for each character, so that positions in the text stay as they are.
pub fn with_secrets_masked(text: &str) -> String {
    replace_secrets(text, |secret| "*".repeat(secret.chars().count()))
}

fn replace_secrets(mut text: &str, replacement: fn(&str) -> String) -> String {
    let mut shown = String::new();
    while let Some(at) = text.find("://") {
        let (before, rest) = text.split_at(at + "://".len());
        let (url, after) = rest.split_at(rest.find(['\'', '"', '\n']).unwrap_or(rest.len()));
        shown += before;
        let mut copied = 0;
        // In a bucket, a question mark is a wildcard.
        for secret in secret_parts(url, !before.to_ascii_lowercase().ends_with("s3://")) {
            shown += &url[copied..secret.start];
            shown += &replacement(&url[secret.clone()]);
            copied = secret.end;
        }
        shown += &url[copied..];
        text = after;
    }
    shown + text
}

/// The secret parts of what follows a URL's scheme, in order.
fn secret_parts(url: &str, may_have_query: bool) -> impl Iterator<Item = Range<usize>> {
    let query = url.find('?').filter(|_| may_have_query).map(|mark| mark + 1..url.len());
    let address = &url[..query.as_ref().map_or(url.len(), |query| query.start)];
    let host = address.split('/').next().unwrap_or_default();
    // A secret key may have slashes, which people seldom escape. A colon before them is no port's.
    let has_password = host.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_err());
    let user = if has_password && !host.contains('@') { address.find('@') } else { host.rfind('@') };
    user.map(|end| 0..end).into_iter().chain(query)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn users_passwords_and_queries_go_and_the_rest_stays() {
        let cases = [
            ("https://h/a.csv?X-Amz-Signature=1/2", "https://h/a.csv?…"),
            ("https://me:word@h:8443/a@b.csv", "https://…@h:8443/a@b.csv"),
            ("https://h:8443/a@b.csv", "https://h:8443/a@b.csv"),
            ("s3://KEY:se/cret@bucket/a?.csv", "s3://…@bucket/a?.csv"),
            (
                "from 'https://h/a?s=é' a, 'gs://b/c?t' where x = '?'",
                "from 'https://h/a?…' a, 'gs://b/c?…' where x = '?'",
            ),
            ("what? me@home", "what? me@home"),
        ];
        for (text, shown) in cases {
            assert_eq!(without_secrets(text), shown);
            assert_eq!(with_secrets_masked(text).chars().count(), text.chars().count());
        }
    }
}
