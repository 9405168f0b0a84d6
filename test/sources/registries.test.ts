import { randomBytes, randomUUID, sign, X509Certificate } from 'node:crypto';
import { chmodSync, readFileSync, rmSync } from 'node:fs';
import { request as forward } from 'node:http';
import { delimiter, join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { pushBundle } from 'plugbay/sources';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { finish, lacks, ROOT, start, workspace } from '../support/command.js';
import { failure, temporaryFolder, writeFiles } from '../support/host.js';
import { certificate, project, serve, sha256, startRegistry, zipOf } from '../support/servers.js';

const BASIC = btoa('tester:secret-password');
const HTPASSWD = 'tester:$2y$04$xzTFITOJsX8udJUOSuydhuXYjB72aNG0CGQj/N2BJYKOKqJx26wce\n';
const listing = (source, more = '') => `[plugins.paint]\nsource = "${source}"\n${more}`;

function login(config) {
  const folder = writeFiles(temporaryFolder(), { 'config.json': JSON.stringify(config) });
  vi.stubEnv('DOCKER_CONFIG', folder);
  return folder;
}

async function push(text, reference, files) {
  const folder = writeFiles(temporaryFolder(), { 'paint-v1.0.0+7.lua.zip': await zipOf(text, files) });
  return pushBundle(join(folder, 'paint-v1.0.0+7.lua.zip'), reference);
}

async function skopeo(...args) {
  const { code, stdout, stderr } = await finish(start('skopeo', ['--insecure-policy', ...args]));
  expect(code, stderr).toBe(0);
  return stdout;
}

/** Has skopeo push an artifact that plugbay has had no part in. */
async function pushWithSkopeo(target, layers, { annotations, inIndex } = {}) {
  const folder = temporaryFolder();
  const blob = (mediaType, content, annotations) => {
    writeFiles(folder, { [`blobs/sha256/${sha256(content)}`]: content });
    return { mediaType, digest: `sha256:${sha256(content)}`, size: Buffer.byteLength(content), annotations };
  };
  const document = (kind, fields) => {
    const mediaType = `application/vnd.oci.image.${kind}.v1+json`;
    return blob(mediaType, JSON.stringify({ schemaVersion: 2, mediaType, ...fields }));
  };
  const config = blob('application/vnd.wasm.config.v0+json', '{}');
  const manifest = document('manifest', { config, layers: layers.map((layer) => blob(...layer)), annotations });
  const top = inIndex
    ? document('index', { manifests: [{ ...manifest, platform: { os: 'wasip1', architecture: 'wasm' } }] })
    : manifest;
  writeFiles(folder, {
    'oci-layout': '{"imageLayoutVersion":"1.0.0"}',
    'index.json': JSON.stringify({ schemaVersion: 2, manifests: [top] }),
  });
  await skopeo('copy', '--all', '--preserve-digests', '--dest-tls-verify=false', `oci:${folder}`, `docker://${target}`);
}

/** Stands in front of a registry. `intercept` may answer in its place. */
function proxyTo(host, intercept) {
  return serve(async (request, response) => {
    if (await intercept(request, response)) return;
    const onward = forward(
      `http://${host}${request.url}`,
      { method: request.method, headers: request.headers },
      (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
}

describe.skipIf(lacks('docker-registry', 'skopeo'))('a real registry', { tags: 'system' }, () => {
  beforeEach(() => void login({}));
  afterEach(() => vi.unstubAllEnvs());

  test('takes a push that skopeo reads and copies, and serves it by tag and by digest', async () => {
    const host = await startRegistry();
    const { reference, sha256: digest } = await push('one', `oci://${host}/mods/paint`);
    const raw = await skopeo('inspect', '--raw', '--tls-verify=false', `docker://${host}/mods/paint:1.0.0_7`);
    expect(reference).toBe(`oci://${host}/mods/paint:1.0.0_7@sha256:${sha256(raw)}`);
    expect(JSON.parse(raw).layers).toMatchObject([
      { mediaType: 'application/vnd.plugbay.bundle.v1+zip', digest: `sha256:${digest}` },
    ]);
    await skopeo(
      'copy',
      '--preserve-digests',
      '--src-tls-verify=false',
      '--dest-tls-verify=false',
      `docker://${host}/mods/paint:1.0.0_7`,
      `docker://${host}/copy:latest`,
    );
    for (const source of [reference, `oci://${host}/copy`, `oci://${host}/copy@sha256:${sha256(raw)}`]) {
      const { get, loaded } = await project(listing(source)).load();
      expect([get(), `${loaded[0]}`]).toEqual(['one', 'paint-v1.0.0+7.lua']);
    }
    expect((await project(listing(`oci://${host}/copy:absent`)).load()).error.message).toMatch(
      /404 \(manifest unknown\)/,
    );
    expect((await project(listing(reference, `sha256 = "${sha256('other')}"`)).load()).error.message).toContain(
      'none of it was run',
    );
  });

  test('a tag that moves changes nothing until an update, even with a cold cache', async () => {
    const source = `oci://${await startRegistry()}/paint:stable`;
    const { reference } = await push('one', source);
    const { load, cacheDir, write, folder } = project(listing(source));
    await load();
    await push('two', source);
    rmSync(cacheDir, { recursive: true });
    expect((await load({ frozen: true })).get()).toBe('one');
    expect((await load({ update: true })).get()).toBe('two');
    write({ 'plugins.toml': listing(reference) });
    await load();
    rmSync(join(folder, 'plugins.lock'));
    expect((await load({ offline: true })).get()).toBe('one');
  });

  test.each([
    ['application/wasm', 'v1.2.3', {}, '1.2.3'],
    ['application/vnd.wasm.content.layer.v1+wasm', 'latest', { inIndex: true }, '0.0.0'],
    [
      'application/vnd.module.wasm.content.layer.v1+wasm',
      'latest',
      { annotations: { 'org.opencontainers.image.version': '2.0.0' } },
      '2.0.0',
    ],
  ])('loads a Wasm artifact whose layer is %s', async (type, tag, options, version) => {
    const target = `${await startRegistry()}/hello:${tag}`;
    await pushWithSkopeo(target, [[type, readFileSync(join(ROOT, 'dist/templates/hello.wasm'))]], options);
    const { loader, loaded, messages } = await project(listing(`oci://${target}`)).load();
    loader.getPlugin('paint').callFunction('main');
    expect([`${loaded[0]}`, messages()]).toEqual([`paint-v${version}.wasm`, ['Hello from WebAssembly!']]);
  });

  test('neither the lock nor the cache can overrule what a reference names', async () => {
    const host = await startRegistry();
    const one = await push('one', `oci://${host}/paint:1`);
    const two = await push('two', `oci://${host}/paint:2`);
    const { load, write, lock } = project(listing(one.reference));
    await load();
    write({ 'plugins.lock': lock().replace(`sha256 = "${one.sha256}"`, `sha256 = "${two.sha256}"`) });
    expect((await load({ frozen: true })).error.code).toBe('FETCH_FAILED');
    const zip = join(
      writeFiles(temporaryFolder(), { 'paint-v3.0.0.lua.zip': await zipOf('one') }),
      'paint-v3.0.0.lua.zip',
    );
    await pushBundle(zip, `oci://${host}/paint:3`);
    write({ 'plugins.toml': listing(`oci://${host}/paint:3`, `sha256 = "${one.sha256}"`) });
    expect((await load()).loaded).toMatchObject([{ version: '3.0.0' }]);
  });

  test('reads layers as oras titles them, and refuses its tar of a folder before that is locked', async () => {
    const host = await startRegistry();
    const pull = async (tag, type, content, title, more) => {
      const layer = [type, content, { 'org.opencontainers.image.title': title, ...more }];
      await pushWithSkopeo(`${host}/paint:${tag}`, [layer]);
      const { load, lock } = project(listing(`oci://${host}/paint:${tag}`));
      return { ...(await load()), lock: lock() };
    };
    const tar = 'application/vnd.oci.image.layer.v1.tar';
    expect(`${(await pull('file', tar, '-- code', 'dist/paint-v1.0.0.lua')).loaded}`).toBe('paint-v1.0.0.lua');
    const wasm = readFileSync(join(ROOT, 'dist/templates/hello.wasm'));
    expect(`${(await pull('2.0.0', 'application/wasm', wasm, 'dist/a-v1.0.0.wasm')).loaded}`).toBe('paint-v2.0.0.wasm');
    const { error, lock } = await pull('folder', `${tar}+gzip`, gzipSync('tar'), 'paint-v1.0.0.lua', {
      'io.deis.oras.content.unpack': 'true',
    });
    expect([error.message, lock.includes('paint')]).toEqual([expect.stringContaining('plugbay push'), false]);
  });

  test('refuses an artifact that is no plugin', async () => {
    const target = `${await startRegistry()}/other:latest`;
    await pushWithSkopeo(target, [
      ['application/wasm', 'a'],
      ['text/plain', 'b'],
    ]);
    expect((await project(listing(`oci://${target}`)).load()).error.message).toContain('it has 2 layers');
  });

  test("logs in with a password, from Docker's config.json or its helper", async () => {
    const path = join(writeFiles(temporaryFolder(), { htpasswd: HTPASSWD }), 'htpasswd');
    const host = await startRegistry({ auth: { htpasswd: { realm: 'test', path } } });
    const source = `oci://${host}/paint:1`;
    expect((await failure(push('one', source))).message).toContain(`docker login ${host}`);
    login({ auths: { [host]: { auth: btoa('tester:wrong') } } });
    expect((await project(listing(source)).load()).error.message).toContain('answered 401');
    login({ auths: { [`https://${host}/v1/`]: { auth: BASIC } }, credsStore: 'not-installed' });
    await push('one', source);
    const wrong = { auth: btoa('tester:wrong') };
    login({
      auths: { [`https://${host}`]: wrong, [host]: wrong, [`${host}/pain`]: wrong, [`${host}/paint`]: { auth: BASIC } },
    });
    expect((await project(listing(source)).load()).get()).toBe('one');
    login({ credsStore: 'absent' });
    expect((await project(listing(source)).load()).error.message).toContain(
      'docker-credential-absent is not installed',
    );
    const folder = writeFiles(login({ credHelpers: { [host]: 'test' } }), {
      'docker-credential-test': `#!/bin/sh\n[ "$(cat)" = ${host} ] && echo '{"Username":"tester","Secret":"secret-password"}'`,
    });
    chmodSync(join(folder, 'docker-credential-test'), 0o755);
    vi.stubEnv('PATH', folder + delimiter + process.env.PATH);
    expect((await project(listing(source)).load()).get()).toBe('one');
  });

  test('gets bearer tokens: with a password or a refresh token to push, and with none to pull', async () => {
    const { key, cert } = certificate();
    const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
    const tokens = await serve(async (request, response) => {
      const fields = new URLSearchParams(
        request.method === 'POST' ? await readText(request) : request.url.split('?')[1],
      );
      const mayPush = request.headers.authorization === `Basic ${BASIC}` || fields.get('refresh_token') === 'refresh';
      const [type, name, actions] = fields.get('scope').split(' ')[0].split(':');
      const now = Math.floor(Date.now() / 1000);
      const access = [{ type, name, actions: mayPush ? actions.split(',') : ['pull'] }];
      const head = { alg: 'RS256', typ: 'JWT', x5c: [new X509Certificate(readFileSync(cert)).raw.toString('base64')] };
      const claims = {
        iss: 'test',
        sub: 'tester',
        aud: fields.get('service'),
        exp: now + 300,
        nbf: now - 5,
        iat: now,
        jti: randomUUID(),
        access,
      };
      const signed = `${encode(head)}.${encode(claims)}`;
      const token = `${signed}.${sign('sha256', Buffer.from(signed), readFileSync(key)).toString('base64url')}`;
      response.end(JSON.stringify(request.method === 'POST' ? { access_token: token } : { token }));
    });
    const host = await startRegistry({
      auth: { token: { realm: `${tokens.url}/token`, service: 'the registry', issuer: 'test', rootcertbundle: cert } },
    });
    expect((await failure(push('one', `oci://${host}/paint:1`))).code).toBe('FETCH_FAILED');
    for (const [tag, entry] of [
      ['1', { auth: BASIC }],
      ['2', { identitytoken: 'refresh' }],
    ]) {
      login({ auths: { [host]: entry } });
      await push(tag, `oci://${host}/paint:${tag}`);
      login({});
      expect((await project(listing(`oci://${host}/paint:${tag}`)).load()).get()).toBe(tag);
    }
  });

  test('sends no credentials on to the host that a layer is redirected to, even if it asks', async () => {
    const path = join(writeFiles(temporaryFolder(), { htpasswd: HTPASSWD }), 'htpasswd');
    const host = await startRegistry({ auth: { htpasswd: { realm: 'test', path } } });
    const zip = await zipOf('one');
    let asks = false;
    const storage = await serve((_, response) =>
      asks
        ? response.writeHead(401, { 'www-authenticate': `Bearer realm="${storage.url}/token"` }).end()
        : response.end(zip),
    );
    const front = await proxyTo(host, ({ method, url, headers }, response) =>
      method === 'GET' && url.includes('/blobs/') && headers.authorization
        ? response.writeHead(307, { location: `${storage.url}/blob` }).end()
        : false,
    );
    login({ auths: { [front.host]: { auth: BASIC }, [storage.host]: { auth: BASIC } } });
    const { reference } = await push('one', `oci://${front.host}/paint`);
    expect((await project(listing(reference)).load()).get()).toBe('one');
    asks = true;
    expect((await project(listing(reference)).load()).error.code).toBe('FETCH_FAILED');
    expect(storage.requests.map(({ url, headers }) => [url, headers.authorization])).toEqual([
      ['/blob', undefined],
      ['/blob', undefined],
    ]);
  });

  test.each(['manifests', 'blobs'])('refuses %s that are not what their digest says', async (kind) => {
    const host = await startRegistry();
    const { reference } = await push('one', `oci://${host}/paint`);
    const front = await proxyTo(host, ({ url }, response) => url.includes(kind) && response.end('print("ran")'));
    const { error, messages } = await project(listing(reference.replace(host, front.host))).load();
    expect([error.code, error.message, messages('info')]).toEqual([
      'FETCH_FAILED',
      expect.stringMatching(/another manifest|its manifest says/),
      [],
    ]);
  });

  test('comes through a dropped upload, a kill in mid-download and a dropped download', async () => {
    const host = await startRegistry();
    const seen = { PUT: 0, GET: 0 };
    let killed = null;
    const front = await proxyTo(host, async ({ method, url }, response) => {
      if (!url.includes('/blobs/') || !(method in seen) || ++seen[method] > 2) return false;
      if (method === 'PUT') return response.destroy();
      const blob = Buffer.from(await (await fetch(`http://${host}${url}`)).arrayBuffer());
      const cut = () => (seen.GET === 1 ? killed.child.kill('SIGKILL') : response.destroy());
      response
        .writeHead(200, { 'content-length': blob.length })
        .write(blob.subarray(0, 200_000), () => setTimeout(cut, 100));
      return true;
    });
    const { reference } = await push('one', `oci://${front.host}/paint`, { noise: randomBytes(500_000) });
    const { begin, json } = workspace({ 'plugins.toml': listing(reference) }, { PLUGBAY_CACHE_DIR: 'cache' });
    killed = begin('install');
    expect(await killed.ended).toBe(null);
    expect((await json('run', '--config', '--call', 'get')).results[0].value).toBe('one');
    expect(seen).toEqual({ PUT: 4, GET: 3 });
  });

  test('the command signs, pushes and runs over TLS, and refuses a certificate that it does not know', async () => {
    const { key, cert } = certificate();
    const host = await startRegistry({ tls: { certificate: cert, key } });
    const { plugbay, write } = workspace({}, { NODE_EXTRA_CA_CERTS: cert, PLUGBAY_CACHE_DIR: 'cache' });
    await Promise.all([plugbay('new', 'paint'), plugbay('keygen', 'me')]);
    const source = (await plugbay('push', 'paint-v0.1.0.lua', `${host}/paint`, '--sign', 'me.key')).stdout.split(
      '\n',
    )[1];
    write({ 'plugins.toml': `[plugins.paint]\n${source}` });
    expect(await plugbay('run', '--config', '--key', 'me.pub')).toEqual({
      code: 0,
      stdout: 'Hello from paint!\n',
      stderr: '',
    });
    expect((await project(`[plugins.paint]\n${source}`).load()).error.message).toContain('NODE_EXTRA_CA_CERTS');
  });
});
