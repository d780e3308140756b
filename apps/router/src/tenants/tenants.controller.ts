import type { Call } from '@nearcast/platform';
import type {
  DeleteTenantRequest,
  DeleteTenantResponse,
  GetTenantRequest,
  ListTenantsRequest,
  ListTenantsResponse,
  Tenant,
  UpdateTenantRequest,
} from '@nearcast/proto';
import { Controller, Inject } from '@nestjs/common';
import { GrpcMethod } from '@nestjs/microservices';
import { TenantsService } from './tenants.service';

@Controller()
export class TenantsController {
  constructor(@Inject(TenantsService) private readonly tenants: TenantsService) {}

  @GrpcMethod('TenantService')
  listTenants(request: ListTenantsRequest, call: Call): Promise<ListTenantsResponse> {
    return this.tenants.list(request, call);
  }

  @GrpcMethod('TenantService')
  getTenant(request: GetTenantRequest, call: Call): Promise<Tenant> {
    return this.tenants.get(request, call);
  }

  @GrpcMethod('TenantService')
  updateTenant(request: UpdateTenantRequest, call: Call): Promise<Tenant> {
    return this.tenants.update(request, call);
  }

  @GrpcMethod('TenantService')
  deleteTenant(request: DeleteTenantRequest, call: Call): Promise<DeleteTenantResponse> {
    return this.tenants.delete(request, call);
  }
}
