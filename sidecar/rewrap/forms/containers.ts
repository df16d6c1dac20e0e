/** Formats that may hold compressed ciphertexts, and that Keyturn does not read. */

/** By their first bytes, of which there are enough that random data all but never has them. */
const MAGIC: readonly (readonly [what: string, magic: string, offset?: number])[] = [
  ['a zip archive', 'PK\x03\x04'],
  ['a 7z archive', "7z\xbc\xaf'\x1c"],
  ['a RAR archive', 'Rar!\x1a\x07'],
  ['a tar archive', 'ustar\x0000', 257],
  ['a tar archive', 'ustar  \0', 257],
  ['zstd data', '(\xb5/\xfd'],
  ['zstd data', 'P*M\x18'],
  ['xz data', '\xfd7zXZ\0'],
  ['LZMA data', ']\0\0\x80\0'],
  ['lzip data', 'LZIP\x01'],
  ['bzip2 data', '1AY&SY', 4],
  ['LZ4 data', '\x04"M\x18'],
  ['LZ4 data', '\x02!L\x18'],
  ['LZ4 data', 'LZ4Block%'],
  ['LZO data', '\x89LZO\0'],
  ['Snappy data', '\xff\x06\0\0sNaPpY'],
  ['Snappy data', '\x82SNAPPY\0'],
  ['S2 data', '\xff\x06\0\0S2sTwO'],
  ['a Parquet file', 'PAR1\x15'],
  ['an Avro file', 'Obj\x01'],
  ['an Arrow file', 'ARROW1\0\0'],
  ['an HDF5 file', '\x89HDF\r\n\x1a\n'],
  ['data encrypted with age', 'age-encryption.org/v1\n'],
  ['data encrypted with OpenSSL', 'Salted__'],
];

export function containerOf(text: string): string | undefined {
  // These three letters may as well begin a text, so the footer must have them too.
  if (text.startsWith('ORC') && text.endsWith('\x03ORC', text.length - 1)) return 'an ORC file';
  return MAGIC.find(([, magic, offset]) => text.startsWith(magic, offset))?.[0];
}
