import { chmodSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { temporaryFolder, writeFiles } from '../support/host.js';
import { project, serve, sha256 } from '../support/servers.js';

afterEach(() => vi.unstubAllEnvs());

const CODE = 'function get() return "one" end';
const annotations = { 'org.opencontainers.image.title': 'paint-v1.0.0.lua' };
const MANIFEST = JSON.stringify({ layers: [{ digest: `sha256:${sha256(CODE)}`, size: CODE.length, annotations }] });

/**
 * A registry that lets in the `allowed` users, of whom "nobody" sends no login. `refusal` is how it turns away the rest:
 * by basic authentication, at its token service, or with a status for a token that grants too little.
 */
async function registry(refusal, allowed) {
  const users = [];
  const server = await serve(({ url, headers: { authorization = '' } }, response) => {
    const [scheme, value] = authorization.split(' ');
    const user = scheme === 'Basic' ? atob(value).split(':')[0] : (value ?? 'nobody');
    if (url.startsWith('/token') || (scheme === 'Basic' && url.includes('manifests'))) users.push(user);
    if (url.startsWith('/token'))
      return response.writeHead(refusal === 'token' && !allowed.includes(user) ? 401 : 200).end(`{"token":"${user}"}`);
    if (scheme && allowed.includes(user)) return response.end(url.includes('manifests') ? MANIFEST : CODE);
    if (scheme && refusal === 403) return response.writeHead(403).end();
    const challenge = refusal === 'basic' ? 'Basic realm="test"' : `Bearer realm="${server.url}/token"`;
    response.writeHead(401, { 'www-authenticate': challenge }).end();
  });
  const config = (user) => JSON.stringify({ auths: { [server.host]: { auth: btoa(`${user}:word`) } } });
  return {
    host: server.host,
    users,
    config,
    pull: () => project(`[plugins.paint]\nsource = "oci://${server.host}/paint"`).load(),
  };
}

function dockerFolder(files) {
  const folder = writeFiles(temporaryFolder(), files);
  vi.stubEnv('DOCKER_CONFIG', folder);
  return folder;
}

test.each(['basic', 'token', 401, 403])(
  'DOCKER_AUTH_CONFIG comes first, and the stored login after a refusal (%s)',
  async (refusal) => {
    const { users, config, pull } = await registry(refusal, ['job', 'stored']);
    dockerFolder({ 'config.json': config('stored') });
    for (const user of ['job', 'expired']) {
      vi.stubEnv('DOCKER_AUTH_CONFIG', config(user));
      expect((await pull()).get()).toBe('one');
    }
    dockerFolder({ 'config.json': config('wrong') });
    expect((await pull()).error.message).toMatch(/answered 40[13].*DOCKER_AUTH_CONFIG was refused/);
    expect(users).toEqual(['job', 'expired', 'stored', 'expired', 'wrong']);
  },
);

test('a login that cannot be used stops no public pull, and is named when access is refused', async () => {
  const open = await registry('token', ['nobody']);
  const closed = await registry('token', []);
  const check = async (problem) => {
    expect((await open.pull()).get()).toBe('one');
    expect((await closed.pull()).error).toMatchObject({
      code: 'FETCH_FAILED',
      message: expect.stringMatching(problem),
    });
  };
  dockerFolder({ 'config.json': '{"auths": oops' });
  await check(/config\.json, line 1: this is not JSON/);
  mkdirSync(join(dockerFolder({}), 'config.json'));
  await check(/config\.json cannot be read/);
  const folder = dockerFolder({ 'config.json': '{"credsStore":"odd"}', 'docker-credential-odd': '#!/bin/sh\necho hi' });
  chmodSync(join(folder, 'docker-credential-odd'), 0o755);
  vi.stubEnv('PATH', folder);
  await check(/docker-credential-odd gave an answer that is not JSON/);
  vi.stubEnv('DOCKER_AUTH_CONFIG', '{"auths": hunter2');
  await check(/^(?!.*hunter2).*DOCKER_AUTH_CONFIG is not a JSON object/);
  vi.stubEnv('DOCKER_AUTH_CONFIG', open.config('expired'));
  expect((await open.pull()).get()).toBe('one');
});

test('on Windows a helper is found by PATHEXT, and a script is run by the command interpreter', async () => {
  const { pull } = await registry('basic', ['docker-credential-cloud.cmd']);
  const folder = dockerFolder({
    'config.json': '{"credsStore":"cloud"}',
    'docker-credential-cloud.cmd': '',
    interpreter: `#!/bin/sh\nprintf '{"Username":"%s","Secret":"word"}' "\${PLUGBAY_HELPER##*/}"`,
  });
  chmodSync(join(folder, 'interpreter'), 0o755);
  const { platform } = process;
  onTestFinished(() => void Object.defineProperty(process, 'platform', { value: platform }));
  Object.defineProperty(process, 'platform', { value: 'win32' });
  vi.stubEnv('ComSpec', join(folder, 'interpreter'));
  vi.stubEnv('PATH', `${folder}/absent;"${folder}"`);
  vi.stubEnv('PATHEXT', '.EXE');
  expect((await pull()).error.message).toContain('docker-credential-cloud is not installed');
  vi.stubEnv('PATHEXT', '.EXE;.CMD');
  expect((await pull()).get()).toBe('one');
});

test('a registrytoken is the bearer token, and no token service is asked', async () => {
  const store = ({ host }, registrytoken) =>
    JSON.stringify({ auths: { [host]: { registrytoken, auth: btoa('stored:word') } } });
  const bearer = await registry(401, ['issued']);
  vi.stubEnv('DOCKER_AUTH_CONFIG', store(bearer, 'expired'));
  dockerFolder({ 'config.json': store(bearer, 'issued') });
  expect([(await bearer.pull()).get(), bearer.users]).toEqual(['one', []]);
  dockerFolder({ 'config.json': store(bearer, 'hunter2\nx: y') });
  expect((await bearer.pull()).error.message).toMatch(/^(?!.*hunter2).*registrytoken has characters/s);
  const basic = await registry('basic', ['stored']);
  dockerFolder({ 'config.json': store(basic, 'issued') });
  expect((await basic.pull()).get()).toBe('one');
});
